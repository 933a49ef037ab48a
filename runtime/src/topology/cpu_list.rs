//! Sets of CPUs as Linux writes them: lists such as `0-3,8` and masks such as `00000001,0000ff00`.

/// One more than the highest CPU number. Linux itself stops at 8,192.
pub(crate) const CPU_LIMIT: usize = 1 << 16;

/// The CPUs of a list, ascending and each once. A range may have a stride, as in `taskset`'s `0-15:2`.
pub(crate) fn parse(text: &str) -> Result<Vec<usize>, String> {
    let mut cpus = Vec::new();
    if text.trim().is_empty() {
        return Ok(cpus);
    }
    for item in text.split(',').map(str::trim) {
        let (range, stride) = item.split_once(':').unwrap_or((item, "1"));
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let number = |digits: &str| match digits.trim().parse() {
            Ok(number) if number < CPU_LIMIT => Ok(number),
            Ok(_) => Err(format!("`{item}` is above the highest CPU number, {}", CPU_LIMIT - 1)),
            Err(_) if item.is_empty() => {
                Err("a comma has no CPU beside it; write a list like 0-3,8".to_owned())
            }
            Err(_) => Err(format!("`{item}` is not a CPU or a range of CPUs; write a list like 0-3,8")),
        };
        let (first, last, stride) = (number(first)?, number(last)?, number(stride)?);
        if first > last {
            return Err(format!("the range `{item}` runs backwards; write {last}-{first}"));
        }
        if stride == 0 {
            return Err(format!("the stride in `{item}` must be at least 1"));
        }
        cpus.extend((first..=last).step_by(stride));
        if cpus.len() > 2 * CPU_LIMIT {
            cpus = normalised(cpus);
        }
    }
    Ok(normalised(cpus))
}

/// The CPUs of a mask of 32-bit hexadecimal words, the most significant first.
pub(crate) fn parse_mask(text: &str) -> Option<Vec<usize>> {
    let mut cpus = Vec::new();
    for (place, word) in text.trim().rsplit(',').enumerate() {
        let word = u32::from_str_radix(word, 16).ok()?;
        cpus.extend((0..32).filter(|bit| word >> bit & 1 == 1).map(|bit| place * 32 + bit));
    }
    cpus.last().is_none_or(|&last| last < CPU_LIMIT).then_some(cpus)
}

/// The list that [`parse`] reads as `cpus`.
pub(crate) fn format(cpus: impl IntoIterator<Item = usize>) -> String {
    let cpus = normalised(cpus.into_iter().collect());
    let runs = cpus.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    runs.collect::<Vec<_>>().join(",")
}

/// Ascending, and each once.
pub(crate) fn normalised(mut cpus: Vec<usize>) -> Vec<usize> {
    cpus.sort_unstable();
    cpus.dedup();
    cpus
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_set;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn lists_take_ranges_strides_spaces_and_repeats() {
        assert_eq!(parse(" 8, 0 - 2,1,10-15:2\n").unwrap(), [0, 1, 2, 8, 10, 12, 14]);
        assert!(parse("\n").unwrap().is_empty());
    }

    #[test]
    fn a_bad_list_names_its_fault() {
        for (text, fault) in [
            ("0,3-1", "`3-1` runs backwards"),
            ("0,,1", "a comma has no CPU"),
            ("0-x", "`0-x` is not a CPU"),
            ("-1", "`-1` is not a CPU"),
            ("0 1", "`0 1` is not a CPU"),
            ("0-8:0", "stride"),
            ("0-99999999", "above the highest"),
        ] {
            let problem = parse(text).unwrap_err();
            assert!(problem.contains(fault), "{text}: {problem}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_set_survives_as_a_list_and_as_a_mask(cpus in btree_set(0..200_usize, 0..150)) {
            let cpus = Vec::from_iter(cpus);
            prop_assert_eq!(&parse(&format(cpus.clone())).unwrap(), &cpus);
            let word = |place| cpus.iter().filter(|&cpu| cpu / 32 == place).map(|cpu| 1 << (cpu % 32)).sum::<u32>();
            let mask: Vec<_> = (0..7).rev().map(|place| format!("{:08x}", word(place))).collect();
            prop_assert_eq!(parse_mask(&mask.join(",")), Some(cpus));
        }

        #[test]
        fn any_text_is_an_error_or_an_ascending_set(text in "[0-9,:f -]{0,12}|\\PC{0,8}") {
            for cpus in [parse(&text).ok(), parse_mask(&text)].into_iter().flatten() {
                prop_assert!(cpus.is_sorted_by(|a, b| a < b) && cpus.iter().all(|&cpu| cpu < CPU_LIMIT));
            }
        }
    }
}
