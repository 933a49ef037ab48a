//! Tables of predictions, in Markdown. `scripts/simulate report` prints them all.

use std::time::Duration;

use phasetree_simulator::Machine;
use phasetree_simulator::barriers::Algorithm;

use super::{Server, workloads};
use crate::Builder;

const TEN_MICROS: Duration = Duration::from_micros(10);

/// A table with a column for each measured machine. A cell has the figure under the assumed costs of
/// contention, and in brackets those under half and twice these costs.
fn table<const ROWS: usize>(rows: [&str; ROWS], figures: impl Fn(&Server) -> [f64; ROWS]) {
    let servers = Server::measured();
    let under =
        |server: &Server, factor| figures(&server.with_machine(|machine| machine.with_contention(factor)));
    let columns: Vec<_> =
        servers.iter().map(|server| [1.0, 0.5, 2.0].map(|factor| under(server, factor))).collect();
    let heads: String = servers.iter().map(|server| format!(" {} |", server.name)).collect();
    println!("\n| |{heads}\n|---|{}", "--:|".repeat(servers.len()));
    for (row, name) in rows.into_iter().enumerate() {
        let cell = |[assumed, half, twice]: &[[f64; ROWS]; 3]| {
            let digits = if assumed[row] < 20.0 { 2 } else { 0 };
            format!(" {:.digits$} ({:.digits$}, {:.digits$}) |", assumed[row], half[row], twice[row])
        };
        println!("| {name} |{}", columns.iter().map(cell).collect::<String>());
    }
}

#[test]
#[ignore = "prints a table"]
fn report_boundaries() {
    let rows = [
        "central counter, ns",
        "flat scan, ns",
        "dissemination, ns",
        "hypercube, ns",
        "empty phase, ns",
        "over the best of the four",
        "over the central counter",
        "with a sum and a completion function, over the empty phase",
        "led by the caller, over the empty phase",
    ];
    table(rows, |server| {
        let [central, flat, dissemination, hypercube] =
            Algorithm::ALL.map(|each| workloads::reference(server, each));
        let best = central.min(flat).min(dissemination).min(hypercube);
        let (empty, summed, single) =
            (workloads::empty(server), workloads::summed(server), workloads::single(server));
        [
            central,
            flat,
            dissemination,
            hypercube,
            empty,
            empty / best,
            empty / central,
            summed / empty,
            single / empty,
        ]
    });
}

#[test]
#[ignore = "prints a table"]
fn report_work() {
    table(["efficiency at 10 µs a worker", "that phase after parking, µs"], |server| {
        [
            1e4 / workloads::working(server, TEN_MICROS, Vec::new()),
            workloads::after_parking(server, TEN_MICROS) / 1e3,
        ]
    });
}

#[test]
#[ignore = "prints a table"]
fn report_lost_cpus() {
    table(["every tenth CPU shared, over the ideal", "the last tenth shared, over the ideal"], |server| {
        let cpus = server.cpus();
        let lost = cpus.len() / 10;
        let ideal = 1e4 * cpus.len() as f64 / (cpus.len() - lost) as f64;
        let scattered = cpus.iter().copied().skip(8).step_by(10).take(lost).collect();
        [scattered, cpus[cpus.len() - lost..].into()]
            .map(|shared| workloads::working(server, TEN_MICROS, shared) / ideal)
    });
}

#[test]
#[ignore = "prints a table"]
fn report_width() {
    let rows = ["1 µs", "3 µs", "10 µs", "30 µs", "100 µs", "1 ms", "10 ms"];
    println!(
        "\nTime with the default settings over that of the best fixed number of workers, by the work in a phase"
    );
    table(rows, |server| {
        let all = server.machine.cpus();
        [1, 3, 10, 30, 100, 1_000, 10_000].map(Duration::from_micros).map(|total| {
            // The default settings need time to find their width.
            let phases = (1_000 * 10_000 / total.as_nanos() as usize).clamp(40, 1_000);
            let counts = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192].into_iter();
            // Fewer workers than that cannot be the best.
            let counts =
                counts.filter(|&count| count <= all && (count == all || total / count as u32 <= TEN_MICROS));
            let fixed =
                |count| workloads::on_all_workers(server).with_settings(|builder| builder.threads(count));
            let best = counts
                .map(|count| workloads::with_total_work(&fixed(count), total, phases / 10))
                .fold(f64::MAX, f64::min);
            workloads::with_total_work(server, total, phases) / best
        })
    });
}

/// The phase benchmark runs this, with this machine's latencies and a number of threads.
#[test]
#[ignore = "prints a prediction"]
fn predict_empty_phases_on_this_machine() {
    let path =
        std::env::var_os("PHASETREE_LATENCIES").expect("PHASETREE_LATENCIES names a table of latencies");
    let machine = Machine::from_csv(&std::fs::read_to_string(path).unwrap()).unwrap();
    let here = Builder::default().profile(None).preview().unwrap();
    let cpus = Vec::from_iter((0..).map_while(|worker| here.plan().cpu(worker)));
    let server = Server::new("this machine", machine, here.topology().clone());
    let server = server.with_settings(|builder| builder.threads(cpus.len()).cpus(cpus));
    let (floor, barrier) =
        (workloads::reference(&server, Algorithm::Central), workloads::tree_barrier(&server));
    println!(
        "\npredicted: {floor} {barrier} {} {}",
        workloads::empty(&server),
        workloads::led_by_caller(&server)
    );
}
