//! Tests of `phasetree_kernels::nn`.

mod allocator;
mod graph;
mod hostile;
mod idx;
mod layers;
mod npy;
mod onnx;
mod oracle;
mod passes;
#[path = "../../src/nn/formats/onnx/proto.rs"]
mod proto;
mod safetensors;
mod samples;
mod training;
