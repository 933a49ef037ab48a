//! Writes ONNX files for the tests.

use phasetree_kernels::nn::{Error, Model, Network, Tensor};
use prost::Message;

use crate::proto;

/// A model whose input is `x` and whose output is that of its last node.
#[derive(Clone)]
pub struct Graph {
    pub opset: i64,
    pub inputs: Vec<proto::ValueInfoProto>,
    pub outputs: Vec<String>,
    pub tensors: Vec<proto::TensorProto>,
    pub nodes: Vec<proto::NodeProto>,
}

/// A float input. An axis of length 0 is dynamic.
pub fn input(name: &str, shape: &[i64]) -> proto::ValueInfoProto {
    let axis = |&length| proto::DimensionProto { length, symbol: if length == 0 { "n" } else { "" }.into() };
    let tensor = proto::TensorTypeProto {
        kind: 1,
        shape: Some(proto::ShapeProto { axes: shape.iter().map(axis).collect() }),
    };
    proto::ValueInfoProto { name: name.into(), kind: Some(proto::TypeProto { tensor: Some(tensor) }) }
}

/// An input of ONNX's type `kind`, whose axes are written as `batch,3`.
pub fn typed_input(name: &str, kind: i32, shape: &str) -> proto::ValueInfoProto {
    let axis = |text: &str| match text.parse() {
        Ok(length) => proto::DimensionProto { length, symbol: String::new() },
        Err(_) => proto::DimensionProto { length: 0, symbol: text.into() },
    };
    let shape = Some(proto::ShapeProto { axes: shape.split_terminator(',').map(axis).collect() });
    proto::ValueInfoProto {
        name: name.into(),
        kind: Some(proto::TypeProto { tensor: Some(proto::TensorTypeProto { kind, shape }) }),
    }
}

impl Graph {
    pub fn with_inputs(inputs: &[proto::ValueInfoProto]) -> Self {
        Self { inputs: inputs.into(), ..Self::new(&[]) }
    }

    pub fn outputs(self, names: &str) -> Self {
        Self { outputs: names.split(' ').map(String::from).collect(), ..self }
    }

    pub fn new(shape: &[i64]) -> Self {
        Self {
            opset: 17,
            inputs: vec![input("x", shape)],
            outputs: Vec::new(),
            tensors: Vec::new(),
            nodes: Vec::new(),
        }
    }

    pub fn floats(mut self, name: &str, tensor: &Tensor) -> Self {
        let shape = tensor.shape().iter().map(|&length| length as i64).collect();
        let raw = tensor.values().iter().flat_map(|value| value.to_le_bytes()).collect();
        self.tensors.push(proto::TensorProto {
            name: name.into(),
            kind: 1,
            shape,
            raw,
            ..Default::default()
        });
        self
    }

    pub fn scalar(mut self, name: &str, value: f32) -> Self {
        self.tensors.push(proto::TensorProto {
            name: name.into(),
            kind: 1,
            floats: vec![value],
            ..Default::default()
        });
        self
    }

    pub fn ints(mut self, name: &str, ints: &[i64]) -> Self {
        let (shape, ints) = (vec![ints.len() as i64], ints.to_vec());
        self.tensors.push(proto::TensorProto {
            name: name.into(),
            kind: 7,
            shape,
            ints,
            ..Default::default()
        });
        self
    }

    /// Adds nodes written as `y = Gemm x w alpha=0.5 transB=1; z = MaxPool y kernel_shape=2,2`. A list of one
    /// ends in a comma.
    pub fn nodes(mut self, text: &str) -> Self {
        for line in text.split(';') {
            let words: Vec<&str> = line.split_whitespace().collect();
            let (domain, operator) = words[2].rsplit_once('.').unwrap_or(("", words[2]));
            self.outputs = vec![words[0].into()];
            self.nodes.push(proto::NodeProto {
                inputs: words[3..]
                    .iter()
                    .filter(|word| !word.contains('='))
                    .map(|&word| word.into())
                    .collect(),
                outputs: self.outputs.clone(),
                name: format!("/{}", words[0]),
                operator: operator.into(),
                attributes: words[3..]
                    .iter()
                    .filter_map(|word| word.split_once('='))
                    .map(attribute)
                    .collect(),
                domain: domain.into(),
            });
        }
        self
    }

    pub fn encode(&self) -> Vec<u8> {
        let graph = proto::GraphProto {
            nodes: self.nodes.iter().map(encoded).collect(),
            initializers: self.tensors.iter().map(encoded).collect(),
            inputs: self.inputs.iter().map(encoded).collect(),
            outputs: self
                .outputs
                .iter()
                .map(|name| encoded(&proto::ValueInfoProto { name: name.clone(), kind: None }))
                .collect(),
            sparse_initializers: Vec::new(),
        };
        let opsets = vec![proto::OpsetProto { domain: String::new(), version: self.opset }];
        proto::ModelProto { ir_version: 8, graph: Some(graph), opsets }.encode_to_vec()
    }

    pub fn model(&self) -> Result<Model, Error> {
        Model::from_onnx(&self.encode())
    }

    pub fn load(&self) -> Result<Network, Error> {
        Network::from_onnx(&self.encode())
    }
}

fn encoded(message: &impl Message) -> prost::bytes::Bytes {
    message.encode_to_vec().into()
}

fn attribute((name, value): (&str, &str)) -> prost::bytes::Bytes {
    let blank = proto::AttributeProto { name: name.into(), ..Default::default() };
    encoded(&if let Ok(int) = value.parse() {
        proto::AttributeProto { kind: 2, int, ..blank }
    } else if let Ok(float) = value.parse() {
        proto::AttributeProto { kind: 1, float, ..blank }
    } else if let Ok(ints) = value.split_terminator(',').map(str::parse).collect() {
        proto::AttributeProto { kind: 7, ints, ..blank }
    } else {
        proto::AttributeProto { kind: 3, text: value.into(), ..blank }
    })
}
