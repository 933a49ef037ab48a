//! Arrays of any element type, and sets of them by name.

use std::fmt;

use super::error::refuse;
use super::tensor::volume;
use super::{Error, Tensor};

/// The type of an [`Array`]'s values, or of a model's input or output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ElementType {
    /// `f32`.
    Float32,
    /// `i64`.
    Int64,
    /// `i32`, held as `i64`.
    Int32,
    /// False and true, held as the `i64` values 0 and 1.
    Bool,
}

impl ElementType {
    /// The 32-bit words that hold one value.
    pub(super) fn words(self) -> usize {
        if self == Self::Float32 { 1 } else { 2 }
    }

    pub(super) fn is_integer(self) -> bool {
        matches!(self, Self::Int64 | Self::Int32)
    }

    /// What is left of `value` in an integer of this type.
    pub(super) fn wrap(self, value: i64) -> i64 {
        if self == Self::Int32 { (value as i32).into() } else { value }
    }

    /// The type that ONNX gives this number.
    pub(super) fn from_onnx(number: i64) -> Result<Self, Error> {
        const NAMES: &str = "undefined float32 uint8 int8 uint16 int16 int32 int64 string bool float16 float64 uint32 \
            uint64 complex64 complex128 bfloat16 float8e4m3fn float8e4m3fnuz float8e5m2 float8e5m2fnuz uint4 int4 \
            float4e2m1 float8e8m0 uint2 int2";
        match usize::try_from(number).ok().and_then(|number| NAMES.split(' ').nth(number)) {
            Some("float32") => Ok(Self::Float32),
            Some("int32") => Ok(Self::Int32),
            Some("int64") => Ok(Self::Int64),
            Some("bool") => Ok(Self::Bool),
            Some(name) => refuse!("the type {name} is unsupported; use float32, int64, int32 or bool"),
            None => refuse!("the type of number {number} is unsupported; use float32, int64, int32 or bool"),
        }
    }
}

/// NumPy's name for the type.
impl fmt::Display for ElementType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Float32 => "float32",
            Self::Int64 => "int64",
            Self::Int32 => "int32",
            Self::Bool => "bool",
        })
    }
}

/// An input or output of a [`Model`](super::Model): floats, integers or booleans in row-major order.
///
/// ```
/// use phasetree_kernels::nn::{Array, ElementType};
///
/// let tokens = Array::from_integers([1, 3], vec![101, 7592, 102])?;
/// assert_eq!((tokens.element_type(), tokens.floats()), (ElementType::Int64, None));
/// # Ok::<(), phasetree_kernels::nn::Error>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Array {
    element: ElementType,
    shape: Vec<usize>,
    values: Elements,
}

#[derive(Clone, PartialEq)]
enum Elements {
    Floats(Vec<f32>),
    Integers(Vec<i64>),
}

impl Array {
    /// An array of `float32`.
    ///
    /// # Errors
    /// If the shape holds another number of values.
    pub fn from_floats(shape: impl Into<Vec<usize>>, values: Vec<f32>) -> Result<Self, Error> {
        Tensor::new(shape, values).map(Self::from)
    }

    /// An array of `int64`.
    ///
    /// # Errors
    /// If the shape holds another number of values.
    pub fn from_integers(shape: impl Into<Vec<usize>>, values: Vec<i64>) -> Result<Self, Error> {
        Self::of_integers(ElementType::Int64, shape.into(), values)
    }

    /// An array of `bool`.
    ///
    /// # Errors
    /// If the shape holds another number of values.
    pub fn from_booleans(shape: impl Into<Vec<usize>>, values: &[bool]) -> Result<Self, Error> {
        Self::of_integers(ElementType::Bool, shape.into(), values.iter().map(|&value| value.into()).collect())
    }

    pub(super) fn of_integers(
        element: ElementType,
        shape: Vec<usize>,
        values: Vec<i64>,
    ) -> Result<Self, Error> {
        if volume(&shape) != Some(values.len()) {
            refuse!("{} values do not fill the shape {shape:?}", values.len());
        }
        Ok(Self { element, shape, values: Elements::Integers(values) })
    }

    /// An array with no values, for [`resize`](Self::resize).
    pub(super) fn empty(element: ElementType) -> Self {
        let values = match element {
            ElementType::Float32 => Elements::Floats(Vec::new()),
            _ => Elements::Integers(Vec::new()),
        };
        Self { element, shape: vec![0], values }
    }

    /// The type of the values.
    pub fn element_type(&self) -> ElementType {
        self.element
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, if they are floats.
    pub fn floats(&self) -> Option<&[f32]> {
        match &self.values {
            Elements::Floats(values) => Some(values),
            Elements::Integers(_) => None,
        }
    }

    /// The values, if they are integers or booleans.
    pub fn integers(&self) -> Option<&[i64]> {
        match &self.values {
            Elements::Floats(_) => None,
            Elements::Integers(values) => Some(values),
        }
    }

    /// The values as the engine moves them.
    pub(super) fn words(&self) -> &[f32] {
        match &self.values {
            Elements::Floats(values) => values,
            Elements::Integers(values) => bytemuck::cast_slice(values),
        }
    }

    pub(super) fn words_mut(&mut self) -> &mut [f32] {
        match &mut self.values {
            Elements::Floats(values) => values,
            Elements::Integers(values) => bytemuck::cast_slice_mut(values),
        }
    }

    /// Takes another shape, and allocates only to grow. The values are leftovers.
    pub(super) fn resize(&mut self, shape: impl IntoIterator<Item = usize>) -> Result<(), Error> {
        fn resize<T: Clone + Default>(values: &mut Vec<T>, len: usize) -> Result<(), Error> {
            if len > values.capacity() {
                *values = Vec::new();
                super::memory::check(len.saturating_mul(size_of::<T>()))?;
                values
                    .try_reserve_exact(len)
                    .map_err(|_| Error::new(format!("no memory for {len} values")))?;
            }
            values.resize(len, T::default());
            Ok(())
        }
        self.shape.clear();
        self.shape.extend(shape);
        let len = volume(&self.shape).unwrap_or(usize::MAX);
        match &mut self.values {
            Elements::Floats(values) => resize(values, len),
            Elements::Integers(values) => resize(values, len),
        }
    }
}

impl From<Tensor> for Array {
    fn from(tensor: Tensor) -> Self {
        let (shape, values) = tensor.into_parts();
        Self { element: ElementType::Float32, shape, values: Elements::Floats(values) }
    }
}

impl TryFrom<Array> for Tensor {
    type Error = Error;

    fn try_from(array: Array) -> Result<Self, Error> {
        match array.values {
            Elements::Floats(values) => Self::new(array.shape, values),
            Elements::Integers(_) => refuse!("expected float32, found {}", array.element),
        }
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn first<T: fmt::Debug>(f: &mut fmt::Formatter<'_>, values: &[T]) -> fmt::Result {
            let more = if values.len() > 16 { " and more" } else { "" };
            write!(f, "{:?}{more}", &values[..values.len().min(16)])
        }
        write!(f, "Array of {} {:?}: ", self.element, self.shape)?;
        match &self.values {
            Elements::Floats(values) => first(f, values),
            Elements::Integers(values) => first(f, values),
        }
    }
}

/// Arrays by name, in the order of insertion: what a model takes and gives, and what a `.npz` file holds.
///
/// ```
/// use phasetree_kernels::nn::{Array, Arrays};
///
/// let inputs = Arrays::from_iter([("x", Array::from_floats([2], vec![0.5, 2.0])?)]);
/// assert_eq!(inputs.get("x").and_then(Array::floats), Some(&[0.5, 2.0][..]));
/// # Ok::<(), phasetree_kernels::nn::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Arrays {
    pub(super) entries: Vec<(String, Array)>,
}

impl Arrays {
    /// No arrays.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an array, and returns any that had the name before.
    pub fn insert(&mut self, name: impl Into<String>, array: Array) -> Option<Array> {
        let name = name.into();
        if let Some((_, held)) = self.entries.iter_mut().find(|(known, _)| *known == name) {
            return Some(std::mem::replace(held, array));
        }
        self.entries.push((name, array));
        None
    }

    /// The array of this name.
    pub fn get(&self, name: &str) -> Option<&Array> {
        self.iter().find(|&(known, _)| known == name).map(|(_, array)| array)
    }

    /// The number of arrays.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no arrays.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Each name with its array.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, &Array)> {
        self.entries.iter().map(|(name, array)| (&**name, array))
    }
}

impl<N: Into<String>> Extend<(N, Array)> for Arrays {
    fn extend<I: IntoIterator<Item = (N, Array)>>(&mut self, entries: I) {
        for (name, array) in entries {
            self.insert(name, array);
        }
    }
}

impl<N: Into<String>> FromIterator<(N, Array)> for Arrays {
    fn from_iter<I: IntoIterator<Item = (N, Array)>>(entries: I) -> Self {
        let mut arrays = Self::new();
        arrays.extend(entries);
        arrays
    }
}
