//! Parsers for the values of flags.

pub fn positive(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_normal() && *value > 0.0);
    value.ok_or_else(|| "expected a number above 0".into())
}

pub fn time_step(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_normal());
    value.ok_or_else(|| "expected a number above 0, or below 0 to run backwards".into())
}

pub fn not_negative(text: &str) -> Result<f64, String> {
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite() && *value >= 0.0);
    value.ok_or_else(|| "expected a number from 0 up".into())
}

pub fn at_least_one<T: std::str::FromStr + Default + PartialOrd>(text: &str) -> Result<T, String> {
    let value = text.trim().parse().ok().filter(|value| *value > T::default());
    value.ok_or_else(|| "expected a whole number from 1 up".into())
}

/// One value for all axes, or three with commas between them.
pub fn per_axis<T: Copy>(text: &str, value: fn(&str) -> Result<T, String>) -> Result<[T; 3], String> {
    match text.split([',', 'x', ' ']).filter(|word| !word.is_empty()).collect::<Vec<_>>()[..] {
        [all] => Ok([value(all)?; 3]),
        [x, y, z] => Ok([value(x)?, value(y)?, value(z)?]),
        _ => Err("expected one value, or three with commas between them".into()),
    }
}
