//! The built-in layers.

mod convolution;
mod dense;
mod elementwise;
pub(super) mod lanes;
mod layer_norm;
mod pool;
mod softmax;
mod window;

pub use convolution::Convolution;
pub use dense::Dense;
pub use layer_norm::LayerNorm;
pub use pool::Pool;
pub use softmax::Softmax;
pub(super) use window::Axis;
pub use window::Window;
