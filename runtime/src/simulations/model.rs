//! The cost model that `tune` ranks trees with agrees with the simulator, on the latencies that it assumes.

use phasetree_simulator::Machine;

use super::{Server, workloads};
use crate::plan::cost::latency;
use crate::{Release, tune};

#[test]
fn cost_model_is_within_a_quarter_of_the_simulator() {
    for (cpus, release) in [(8, Release::Tree), (32, Release::Flag), (64, Release::Tree), (96, Release::Tree)]
    {
        let server = Server::with_cpus(cpus).with_settings(|builder| builder.release(release));
        let tree = server.builder.preview().unwrap().plan().tree().clone();
        let server = server.with_machine(|_| Machine::new(cpus, |a, b| latency(tree.reach_between(a, b))));
        let predictions = tune::predict(&server.builder).unwrap();
        let modelled = predictions.iter().find(|prediction| prediction.is_planned()).unwrap().nanos();
        let simulated = workloads::empty(&server);
        println!("{cpus} CPUs, {release}: {modelled:.0} ns by the model, {simulated:.0} simulated");
        assert!((0.75..1.25).contains(&(modelled / simulated)), "{modelled} against {simulated} on {cpus}");
    }
}
