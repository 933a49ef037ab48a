//! Tests of `phasetree_kernels::nn`.

mod allocator;
mod families;
mod fusion;
mod graph;
mod hostile;
mod idx;
mod layers;
mod npy;
mod npz;
mod onnx;
mod oracle;
mod passes;
#[path = "../../src/nn/formats/onnx/proto.rs"]
mod proto;
mod safetensors;
mod samples;
mod sessions;
mod tiles;
mod training;
