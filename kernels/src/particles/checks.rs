//! Making a system fit to run, or saying why it is not.

use super::periodic_box::AXES;
use super::system::BYTES_A_PARTICLE;
use super::{Boundary, PeriodicBox, Settings, System};
use crate::dynamics::error::{Error, fits_in_memory};
use crate::dynamics::vectors::{coincident, length_squared};

pub(super) fn at_one_place([a, b]: [u64; 2]) -> Error {
    Error::invalid(format!(
        "particles {a} and {b} are at the same place, or at periodic images of it; remove one, or check the box"
    ))
}

/// Checks that the settings fit the box.
pub(super) fn check_ranges(
    bounds: &PeriodicBox,
    settings: &Settings,
    cutoff: f64,
    skin: f64,
) -> Result<(), Error> {
    let periodic = (0..3).filter(|&axis| bounds.has(axis, Boundary::Periodic));
    let sides = periodic.map(|axis| (bounds.lengths()[axis], AXES[axis]));
    let (length, axis) = sides.fold((f64::MAX, 'x'), |a, b| if b.0 < a.0 { b } else { a });
    // The allowance is for a length that is the rounded difference of two bounds.
    if 2.0 * cutoff > length * (1.0 + 1e-12) {
        return Err(Error::invalid(format!(
            "the cutoff {cutoff} is over half the box, which is {length} long in {axis}; \
             use a cutoff of at most {}, or a larger box",
            0.5 * length
        )));
    }
    if skin > cutoff {
        return Err(Error::invalid(format!("the skin {skin} must not be over the cutoff {cutoff}")));
    }
    if settings.tail() && !(0..3).all(|axis| bounds.has(axis, Boundary::Periodic)) {
        return Err(Error::invalid("the tail correction needs three periodic dimensions; switch it off"));
    }
    Ok(())
}

/// Checks that this process has the memory for `own` of the `total` particles, with their lists.
pub(super) fn check_memory(
    bounds: &PeriodicBox,
    [own, total]: [usize; 2],
    cutoff: f64,
    skin: f64,
) -> Result<(), Error> {
    let neighbours = bounds.neighbours_within(cutoff + skin, total);
    let what = format_args!("{own} particles with {neighbours:.0} neighbours each at a cutoff of {cutoff}");
    fits_in_memory(what, own as f64 * (BYTES_A_PARTICLE + 4.0 * neighbours))
}

/// Puts the particles into the plane and the box, and leaves `system` with anchors only if its saved ones hold.
pub(super) fn prepare(system: &mut System, skin: f64) -> Result<(), Error> {
    if system.bounds.dimension() == 2 {
        flatten(system)?;
    }
    check_walls(system)?;
    if !anchors_hold(system, skin) {
        wrap(system)?;
        system.anchors = Vec::new();
    }
    // Before the list is built, since that takes quadratic memory if all particles are at one place.
    match coincident(&system.positions, |_| true) {
        Some(indices) => Err(at_one_place(indices.map(|index| system.ids[index]))),
        None => Ok(()),
    }
}

fn flatten(system: &mut System) -> Result<(), Error> {
    if !system.is_flat() {
        return Err(Error::invalid("the particles differ in z, so they cannot run in two dimensions"));
    }
    let level = system.positions[0][2];
    system.positions.iter_mut().for_each(|position| position[2] = level);
    system.velocities.iter_mut().for_each(|velocity| velocity[2] = 0.0);
    Ok(())
}

fn check_walls(System { bounds, positions, ids, .. }: &System) -> Result<(), Error> {
    for axis in (0..3).filter(|&axis| bounds.has(axis, Boundary::Reflecting)) {
        let (low, length) = (bounds.origin()[axis], bounds.lengths()[axis]);
        let is_outside =
            |position: &[f64; 3]| (position[axis] - low - 0.5 * length).abs() > (0.5 + 1e-12) * length;
        if let Some(index) = positions.iter().position(is_outside) {
            return Err(Error::invalid(format!(
                "particle {} is at {} = {}, outside the reflecting sides at {low} and {}; move it, or enlarge the box",
                ids[index],
                AXES[axis],
                positions[index][axis],
                low + length
            )));
        }
    }
    Ok(())
}

/// Whether the list of a saved state, rebuilt from its anchors, holds every pair.
fn anchors_hold(system: &System, skin: f64) -> bool {
    let holds = |(anchor, position): (&[f64; 3], &[f64; 3])| {
        (0..3).all(|axis| system.bounds.holds(axis, anchor[axis]))
            && length_squared([0, 1, 2].map(|axis| position[axis] - anchor[axis])) <= 0.25 * skin * skin
    };
    system.anchors.len() == system.positions.len() && system.anchors.iter().zip(&system.positions).all(holds)
}

fn wrap(system: &mut System) -> Result<(), Error> {
    for ((position, image), id) in system.positions.iter_mut().zip(&mut system.images).zip(&system.ids) {
        for axis in 0..3 {
            system.bounds.wrap(axis, &mut position[axis], &mut image[axis]);
            if image[axis].unsigned_abs() >= i32::MAX.unsigned_abs() {
                let problem =
                    format!("particle {id} is over 2^31 box lengths away in {}; check it", AXES[axis]);
                return Err(Error::invalid(problem));
            }
        }
    }
    Ok(())
}
