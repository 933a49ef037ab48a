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

/// One value for all axes, or one for each.
#[derive(Clone, Debug)]
pub struct PerAxis<T>(Vec<T>);

impl<T: Copy> PerAxis<T> {
    pub fn parse(text: &str, value: fn(&str) -> Result<T, String>) -> Result<Self, String> {
        let words: Vec<&str> = text.split([',', 'x', ' ']).filter(|word| !word.is_empty()).collect();
        if !(1..=3).contains(&words.len()) {
            return Err("expected one value, or one for each axis with commas between them".into());
        }
        words.into_iter().map(value).collect::<Result<_, _>>().map(Self)
    }

    /// Whether the values are for x and y alone.
    pub fn is_planar(&self) -> bool {
        self.0.len() == 2
    }

    /// The values along x, y and z. If they are planar, the last is `along_z`.
    pub fn or_along_z(&self, along_z: T) -> [T; 3] {
        match self.0[..] {
            [x, y, z] => [x, y, z],
            [x, y] => [x, y, along_z],
            _ => [self.0[0]; 3],
        }
    }
}
