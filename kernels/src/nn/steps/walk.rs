//! Reads a strided array in row-major order.

/// The axes of a strided array, as few as describe it.
#[derive(Clone, Debug)]
pub(in crate::nn) struct Walk {
    /// The length and the stride of each axis but the outermost, from the innermost on.
    inner: Vec<(usize, usize)>,
    /// The outermost axis has no end, so that a batch of such arrays can follow one another.
    outer_stride: usize,
}

impl Walk {
    pub(in crate::nn) fn new(shape: &[usize], strides: &[usize]) -> Self {
        let axes = shape.iter().copied().zip(strides.iter().copied()).rev().filter(|&(len, _)| len != 1);
        let batch_axis = (1, shape.iter().product());
        let mut merged: Vec<(usize, usize)> = Vec::new();
        for (len, stride) in axes.chain([batch_axis]) {
            match merged.last_mut() {
                Some((inner_len, inner_stride)) if stride == *inner_len * *inner_stride => *inner_len *= len,
                _ => merged.push((len, stride)),
            }
        }
        let outer_stride = merged.pop().map_or(1, |(_, stride)| stride);
        Self { inner: merged, outer_stride }
    }

    /// Where the value of this number lies.
    #[inline]
    pub(in crate::nn) fn offset(&self, mut index: usize) -> usize {
        let mut offset = 0;
        for &(len, stride) in &self.inner {
            offset += index % len * stride;
            index /= len;
        }
        offset + index * self.outer_stride
    }

    /// The length of the pieces that the walk only reorders, if it does no more than that.
    pub(super) fn reordered_len(&self) -> Option<usize> {
        let len: usize = self.inner.iter().map(|&(len, _)| len).product();
        let last: usize = self.inner.iter().map(|&(len, stride)| (len - 1) * stride).sum();
        (self.outer_stride == len && last + 1 == len).then_some(len)
    }

    /// Where the `count` values from number `first` on begin, if they lie side by side.
    pub(super) fn run(&self, first: usize, count: usize) -> Option<usize> {
        let is_run = match self.inner.first() {
            None => self.outer_stride == 1,
            Some(&(len, stride)) => stride == 1 && first % len + count <= len,
        };
        is_run.then(|| self.offset(first))
    }

    /// Fills `target` with the values from number `first` on.
    pub(in crate::nn) fn read<T: Copy>(&self, source: &[T], mut first: usize, mut target: &mut [T]) {
        let (len, stride) = self.inner.first().copied().unwrap_or((usize::MAX, self.outer_stride));
        let (rows, row_stride) = self.inner.get(1).copied().unwrap_or((usize::MAX, self.outer_stride));
        while !target.is_empty() {
            // Divisions are slow, so the second axis is counted along.
            let (mut column, row) = (first % len, first / len % rows);
            let mut row_start = self.offset(first - column);
            for _ in row..rows {
                let count = (len - column).min(target.len());
                let (run, source) = (
                    target.split_off_mut(..count).unwrap_or_default(),
                    &source[row_start + column * stride..],
                );
                match stride {
                    0 => run.fill(source[0]),
                    1 => run.copy_from_slice(&source[..count]),
                    _ => {
                        // All but the last value begin a whole stride, which spares a bounds check for each.
                        let (strides, last) = source.split_at((count - 1) * stride);
                        run.iter_mut()
                            .zip(strides.chunks_exact(stride))
                            .for_each(|(value, from)| *value = from[0]);
                        run[count - 1] = last[0];
                    }
                }
                (first, column, row_start) = (first + count, 0, row_start + row_stride);
                if target.is_empty() {
                    break;
                }
            }
        }
    }

    /// As [`read`](Self::read), for values of one or two `words`.
    pub(in crate::nn) fn read_words(&self, words: usize, source: &[f32], first: usize, target: &mut [f32]) {
        if words == 1 {
            self.read(source, first, target);
        } else {
            self.read(source.as_chunks::<2>().0, first, target.as_chunks_mut::<2>().0);
        }
    }
}
