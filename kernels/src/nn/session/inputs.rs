//! Checks arrays against what a model declares.

use crate::nn::error::refuse;
use crate::nn::{Array, Arrays, Dimension, ElementType, Error, Model, Port};

/// Checks the names and types. It allocates only to refuse.
pub(super) fn check_names_and_types(model: &Model, inputs: &Arrays) -> Result<(), Error> {
    let is_missing = |name: &&str| inputs.get(name).is_none();
    let is_unknown = |name: &&str| model.inputs().all(|port| port.name() != *name);
    let missing: Vec<&str> = model.inputs().map(Port::name).filter(is_missing).collect();
    let unknown: Vec<&str> = inputs.iter().map(|(name, _)| name).filter(is_unknown).collect();
    if !(missing.is_empty() && unknown.is_empty()) {
        let complaints = [("no array is named", missing), ("the model has no input named", unknown)];
        let complaints = complaints.iter().filter(|(_, names)| !names.is_empty());
        let complaints: Vec<String> =
            complaints.map(|(complaint, names)| format!("{complaint} {}", listed(names))).collect();
        let expected: Vec<String> = model.inputs().map(Port::to_string).collect();
        refuse!("{}; its inputs are {}", complaints.join(", and "), expected.join("; "));
    }
    model.inputs().try_for_each(|port| {
        check_type(port, array(inputs, port))
            .map_err(|error| error.at(format_args!("input {:?}", port.name())))
    })
}

fn listed(names: &[&str]) -> String {
    names.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(" or ")
}

/// The array for `port`, after [`check_names_and_types`].
pub(super) fn array<'a>(inputs: &'a Arrays, port: &Port) -> &'a Array {
    inputs.get(port.name()).expect("the names have been checked")
}

/// Integers may have either width, if their values fit.
fn check_type(port: &Port, array: &Array) -> Result<(), Error> {
    let (expected, found) = (port.element_type().unwrap_or(array.element_type()), array.element_type());
    if expected != found && !(expected.is_integer() && found.is_integer()) {
        refuse!("expected {expected}, found {found}; convert it with .astype('{expected}')");
    }
    if expected == ElementType::Int32 {
        let mut values = array.integers().unwrap_or_default().iter();
        if let Some(value) = values.find(|&&value| expected.wrap(value) != value) {
            refuse!("the value {value} does not fit int32");
        }
    }
    Ok(())
}

pub(super) fn check_shapes(model: &Model, inputs: &Arrays) -> Result<(), Error> {
    // Each named length, with the input that gave it first.
    let mut named: Vec<(&str, usize, &str)> = Vec::new();
    for port in model.inputs() {
        let (Some(axes), shape, input) = (port.shape(), array(inputs, port).shape(), port.name()) else {
            continue;
        };
        let fits = |(axis, length): (&Dimension, &usize)| !matches!(axis, Dimension::Fixed(fixed) if fixed != length);
        if axes.len() != shape.len() || !axes.iter().zip(shape).all(fits) {
            refuse!("input {input:?}: expected the shape {}, found {shape:?}", port.shape_text());
        }
        for (axis, &length) in axes.iter().zip(shape) {
            // Some exporters give one name, such as "?", to every axis that is dynamic.
            let Dimension::Dynamic(name) = axis else { continue };
            if name.is_empty() || axes.iter().filter(|other| *other == axis).count() > 1 {
                continue;
            }
            match named.iter().find(|(known, ..)| known == name) {
                Some(&(_, first, other)) if first != length => {
                    refuse!(
                        "input {input:?}: the shape {shape:?} has {length} as {name:?}, which is {first} in {other:?}"
                    )
                }
                _ => named.push((name, length, input)),
            }
        }
    }
    Ok(())
}

/// The inputs' names and shapes, for messages.
pub(super) fn describe(inputs: &Arrays) -> String {
    let each = inputs.iter().map(|(name, array)| format!("{} {:?}", name.escape_debug(), array.shape()));
    each.collect::<Vec<_>>().join(", ")
}
