//! The warning that long phases have fewer tiles than workers.

use std::thread::sleep;
use std::time::Duration;

use phasetree::{Runtime, Tile};
use phasetree_testkit::{in_own_process, log};

fn slow(tile: Tile) {
    if tile.index() == 0 {
        sleep(Duration::from_millis(1));
    }
}

#[test]
fn long_phases_with_few_tiles_are_warned_of_once_for_each_name() {
    in_own_process(|| {
        log::listen();
        let runtime = Runtime::builder().threads(20).statistics(true).build().unwrap();
        for _ in 0..8 {
            runtime.named("forces").phase(0..1000, |tile, _| slow(tile));
            runtime.named("energy").tiles(1).phase_reduce(0..1000, |tile, _| slow(tile), |(), ()| ());
            runtime.named("sweep").over(&mut [0; 7]).step(|tile, (), _| slow(tile)).run_phases(1);
            runtime.named("enough").tiles(20).phase(0..1000, |tile, _| slow(tile));
            runtime
                .named("loop")
                .for_each(0..20, |_| runtime.named("nested").phase(0..9, |tile, _| slow(tile)));
        }
        let warnings = runtime.statistics().unwrap().warnings().to_vec();
        let mut causes: Vec<_> = warnings.iter().map(|warning| warning.split(';').next().unwrap()).collect();
        causes.sort_unstable();
        let expected = [
            "long phases of `energy` have 1 tile for 20 workers, which leaves 19 idle",
            "long phases of `forces` have 16 tiles for 20 workers, which leaves 4 idle",
            "long phases of `sweep` have 7 tiles for 20 workers, which leaves 13 idle",
        ];
        assert_eq!(causes, expected);
        let events: Vec<_> = log::logged().into_iter().filter(|line| line.contains("long phases")).collect();
        assert_eq!(events, Vec::from_iter(warnings.iter().map(|warning| format!("event message={warning}"))));
    });
}
