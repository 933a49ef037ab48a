//! The description of a virtual machine: measured latencies, and assumed costs.

use std::sync::Arc;
use std::time::Duration;

/// What the latencies do not tell. Times are in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct Costs {
    /// A load or store that finds its line in the cache, with the instructions that come between two such.
    pub hit: f64,
    /// A read-modify-write on a line that the CPU owns, or a full fence.
    pub exchange: f64,
    /// The processor's spin hint.
    pub pause: f64,
    /// Reading the clock.
    pub clock: f64,
    /// A line serves one request at a time. A write keeps it for this share of the write's latency.
    pub write_contention: f64,
    /// The same for a read.
    pub read_contention: f64,
    /// A system call that switches to no other thread.
    pub system_call: f64,
    /// What waking one thread costs the waker: 128 serial wakes are known to take about 285 µs.
    pub wake: f64,
    /// From then until the woken thread runs on an idle CPU.
    pub wake_latency: f64,
    /// Changing the thread on a CPU.
    pub context_switch: f64,
    /// How long a thread may keep a CPU that another wants.
    pub time_slice: f64,
}

impl Default for Costs {
    /// The local costs are fitted to two Zen 4 cores. Those of contention and waking are assumed.
    fn default() -> Self {
        Self {
            hit: 2.7,
            exchange: 2.5,
            pause: 20.0,
            clock: 24.0,
            write_contention: 0.5,
            read_contention: 0.1,
            system_call: 500.0,
            wake: 2_200.0,
            wake_latency: 5_000.0,
            context_switch: 1_500.0,
            time_slice: 3_000_000.0,
        }
    }
}

/// CPUs, the time that a cache line takes between each two, and what disturbs them.
#[derive(Clone, Debug)]
pub struct Machine {
    cpus: usize,
    /// Nanoseconds, row by row.
    latencies: Arc<[f32]>,
    pub(crate) costs: Costs,
    /// How many times as long [`work`](crate::work) takes on each CPU.
    pub(crate) slowness: Vec<f64>,
    /// One access in so many stops its thread for up to so long.
    pub(crate) stalls: Option<(u64, Duration)>,
}

impl Machine {
    /// `latency(a, b)` is the nanoseconds for a compare-and-swap on `a` to take a line from `b`.
    pub fn new(cpus: usize, latency: impl Fn(usize, usize) -> f64) -> Self {
        let latencies = (0..cpus * cpus).map(|pair| latency(pair / cpus, pair % cpus) as f32).collect();
        Self { cpus, latencies, costs: Costs::default(), slowness: vec![1.0; cpus], stalls: None }
    }

    /// CPUs that are all equally far apart.
    pub fn uniform(cpus: usize, latency: f64) -> Self {
        Self::new(cpus, |_, _| latency)
    }

    /// Reads the CSV of the `core-to-core-latency` program: a row for each CPU, with the nanoseconds to those before it.
    ///
    /// # Errors
    /// If a latency is missing or is not a positive number.
    pub fn from_csv(text: &str) -> Result<Self, String> {
        let row = |(cpu, line): (usize, &str)| {
            let latency =
                |cell: &str| cell.trim().parse().ok().filter(|nanos: &f64| nanos.is_normal() && *nanos > 0.0);
            let row: Vec<f64> = line.split(',').take(cpu).map_while(latency).collect();
            let found = row.len();
            (found == cpu)
                .then_some(row)
                .ok_or(format!("line {}: expected {cpu} latencies, found {found}", cpu + 1))
        };
        let rows = text.trim_end().lines().enumerate().map(row).collect::<Result<Vec<_>, _>>()?;
        if rows.is_empty() {
            return Err("expected a line for each CPU, found none".into());
        }
        Ok(Self::new(rows.len(), |a, b| if a == b { 0.0 } else { rows[a.max(b)][a.min(b)] }))
    }

    /// The number of CPUs.
    pub fn cpus(&self) -> usize {
        self.cpus
    }

    /// The nanoseconds for a line to move between two CPUs.
    pub fn latency(&self, a: usize, b: usize) -> f64 {
        self.latencies[a * self.cpus + b].into()
    }

    /// The same machine with other costs.
    pub fn with_costs(self, costs: Costs) -> Self {
        Self { costs, ..self }
    }

    /// Multiplies the assumed costs of contention by `factor`.
    pub fn with_contention(mut self, factor: f64) -> Self {
        self.costs.write_contention *= factor;
        self.costs.read_contention *= factor;
        self
    }

    /// Makes [`work`](crate::work) on `cpu` take `factor` times as long.
    pub fn with_slow_cpu(mut self, cpu: usize, factor: f64) -> Self {
        self.slowness[cpu] = factor;
        self
    }

    /// Preempts a thread before one shared access in `one_in`, for a random time up to `longest`.
    pub fn with_stalls(self, one_in: u64, longest: Duration) -> Self {
        Self { stalls: Some((one_in, longest)), ..self }
    }
}
