//! `rten-peer MODEL` answers the requests that `../engines.py` describes. `RTEN_NUM_THREADS` sets its threads.

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, fs, io};

use rten::{Model, ModelOptions, NodeId, Value};

fn first_output(model: &Model, inputs: &[(NodeId, Value)]) -> Result<Value, Box<dyn Error>> {
    let views = inputs.iter().map(|(id, value)| (*id, value.into())).collect();
    Ok(model.run(views, model.output_ids(), None)?.swap_remove(0))
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::args().nth(1).ok_or("usage: rten-peer MODEL")?;
    let model = ModelOptions::with_all_ops().prepack_weights(true).load_file(path)?;
    let mut inputs = Vec::new();
    println!("rten 0.27.0");
    for line in io::stdin().lines() {
        let (line, mut answer) = (line?, 0.0);
        match line.split_once(' ').ok_or("expected a request with an argument")? {
            ("input", rest) => {
                let [name, kind, shape, file] = rest.splitn(4, ' ').collect::<Vec<_>>()[..] else {
                    return Err("expected a name, a type, a shape and a file".into());
                };
                let shape: Vec<usize> = shape.split(',').map(str::parse).collect::<Result<_, _>>()?;
                let bytes = fs::read(file)?;
                // rten computes with 32-bit integers.
                let value = if kind == "float32" {
                    Value::from_shape(
                        shape,
                        Vec::from_iter(bytes.as_chunks().0.iter().map(|&word| f32::from_ne_bytes(word))),
                    )?
                } else {
                    Value::from_shape(
                        shape,
                        Vec::from_iter(
                            bytes.as_chunks().0.iter().map(|&word| i64::from_ne_bytes(word) as i32),
                        ),
                    )?
                };
                inputs.push((model.node_id(name)?, value));
            }
            ("output", file) => {
                // An image's logits have two axes, and a sentence's states three.
                let output = first_output(&model, &inputs)?;
                let values = match output.clone().into_shape_vec::<f32, 2>() {
                    Ok((_, values)) => values,
                    Err(_) => output.into_shape_vec::<f32, 3>()?.1,
                };
                fs::write(file, Vec::from_iter(values.iter().flat_map(|value| value.to_ne_bytes())))?;
            }
            (statistic, seconds) => {
                let (mut micros, end) =
                    (Vec::new(), Instant::now() + Duration::from_secs_f64(seconds.parse()?));
                while micros.is_empty() || Instant::now() < end {
                    let start = Instant::now();
                    first_output(&model, &inputs)?;
                    micros.push(start.elapsed().as_secs_f64() * 1e6);
                }
                micros.sort_by(f64::total_cmp);
                let mean = micros.iter().sum::<f64>() / micros.len() as f64;
                answer = if statistic == "mean" { mean } else { micros[micros.len() / 2] };
            }
        }
        println!("{answer}");
    }
    Ok(())
}
