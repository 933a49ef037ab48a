//! GROMACS in mixed precision, on the same melt in the units of argon.
//!
//! It keeps its default tolerance for the list's buffer, which lets it miss a few pairs.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{CORES, Case, Contestant, number_after, output_of};

/// In nm, kJ/mol and u.
const SIGMA: f64 = 0.34;
const EPSILON: f64 = 0.996;
const MASS: f64 = 39.948;

/// Steps between list builds, from its default on. At constant energy, `mdrun` keeps the interval of its input file
/// and ignores `-nstlist`.
const INTERVALS: [u64; 4] = [10, 20, 40, 80];
/// Ranks, and one of the intervals.
const VARIANTS: [(usize, u64); 6] = [(1, 20), (1, 40), (CORES, 10), (CORES, 20), (CORES, 40), (CORES, 80)];
/// Steps before the clock starts.
const WARM_UP: u64 = 40;

fn write_input(case: &Case<'_>, time_step: f64) -> Result<()> {
    let mut state = String::from("TITLE\nmelt\nEND\n");
    let speed = (EPSILON / MASS).sqrt();
    for (block, vectors, unit) in
        [("POSITION", case.system.positions(), SIGMA), ("VELOCITY", case.system.velocities(), speed)]
    {
        writeln!(state, "{block}")?;
        for (number, vector) in (1..).zip(vectors) {
            let [x, y, z] = vector.map(|component| component * unit);
            writeln!(state, "{:5} AR    AR   {number:7}{x:15.9}{y:15.9}{z:15.9}", number % 100_000)?;
        }
        writeln!(state, "END")?;
    }
    let [x, y, z] = case.system.bounds().lengths().map(|length| length * SIGMA);
    writeln!(state, "BOX\n{x:15.9}{y:15.9}{z:15.9}\nEND")?;
    let topology = format!(
        "[ defaults ]\n1 3\n[ atomtypes ]\nAR {MASS} 0 A {SIGMA} {EPSILON}\n[ moleculetype ]\nAR 0\n\
         [ atoms ]\n1 AR 1 AR AR 1 0\n[ system ]\nmelt\n[ molecules ]\nAR {}\n",
        case.system.ids().len()
    );
    // It runs step 0 too. One more would charge it for a list that it never uses.
    let (steps, cutoff) = (case.steps + WARM_UP - 1, 2.5 * SIGMA);
    let parameters = format!(
        "integrator = md\ndt = {time_step}\nnsteps = {steps}\nrvdw = {cutoff}\nrcoulomb = {cutoff}\n\
         vdw-modifier = none\ncomm-mode = none\nnstcalcenergy = 100000\nnstenergy = 0\nnstlog = 100000\n"
    );
    fs::write(case.folder.join("melt.g96"), state)?;
    fs::write(case.folder.join("topol.top"), topology)?;
    for interval in INTERVALS {
        fs::write(case.folder.join("grompp.mdp"), format!("{parameters}nstlist = {interval}\n"))?;
        gmx(case, &format!("grompp -c melt.g96 -o every-{interval}.tpr -maxwarn 2"))?;
    }
    Ok(())
}

fn gmx(case: &Case<'_>, arguments: &str) -> Result<String> {
    output_of(Command::new("gmx").arg("-nobackup").args(arguments.split(' ')).current_dir(case.folder))
}

pub fn contestants<'a>(case: &'a Case<'a>) -> Result<Vec<Contestant<'a>>> {
    let Ok(build) = gmx(case, "--version") else {
        println!("GROMACS is left out: `gmx` is not installed.");
        return Ok(Vec::new());
    };
    let field = |name| build.lines().find_map(|line| line.strip_prefix(name)).unwrap_or("").trim();
    let version = field("GROMACS version:").split('-').next().unwrap_or("");
    let time_step = 0.005 * SIGMA * (MASS / EPSILON).sqrt();
    write_input(case, time_step)?;
    // The log names the kernels that ran, which `--version` need not.
    gmx(case, "mdrun -ntmpi 1 -s every-10.tpr -nsteps 0 -noconfout")?;
    let log = fs::read_to_string(case.folder.join("md.log"))?;
    let kernels = log
        .lines()
        .find_map(|line| line.strip_prefix("Using ")?.strip_suffix(" nonbonded short-range kernels"));
    let description = format!("{version}, {}, {}", field("Precision:"), kernels.unwrap_or("unknown kernels"));
    let contestant = |(ranks, interval): (usize, u64)| {
        let threads = CORES / ranks;
        let run = move || {
            gmx(
                case,
                &format!(
                    "mdrun -ntmpi {ranks} -ntomp {threads} -pin on -s every-{interval}.tpr -resetstep {WARM_UP} -noconfout"
                ),
            )?;
            let log = fs::read_to_string(case.folder.join("md.log"))?;
            let found = number_after(&log, "updated every")?;
            ensure!(
                found == interval as f64,
                "GROMACS builds its list every {found} steps, not every {interval}"
            );
            case.check_energy("GROMACS", number_after(&log, "LJ (SR)")? / EPSILON, 1e-4)?;
            let nanoseconds_a_day = number_after(&log, "Performance:").context("GROMACS reports no speed")?;
            Ok(case.steps as f64 * time_step / 1e3 / nanoseconds_a_day * 86_400.0)
        };
        let sharing = if ranks == 1 { format!("{threads} threads") } else { format!("{ranks} ranks") };
        let name = format!("GROMACS, list every {interval}, {sharing}, {description}");
        Contestant::new(name, case.system, case.steps, run)
    };
    Ok(VARIANTS.map(contestant).into())
}
