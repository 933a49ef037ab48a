//! Which CPUs a rank uses, and how much of a cgroup quota, when others are on its host.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::{Pod, bytes_of, cast_slice_mut};

use super::channel::Channel;
use super::link::digest;
use crate::settings::choices::Key;
use crate::sync::affinity::Confined;
use crate::topology::host::{self, Host};
use crate::{Builder, Error, Runtime, SettingSource};

/// Builds this rank's runtime. The calling thread keeps to the rank's CPUs while the guard lives, as it
/// spins in MPI and would slow another rank's workers.
pub(super) fn build(channel: &Channel, builder: Builder) -> Result<(Runtime, Option<Confined>), Error> {
    let alone = builder.preview()?;
    let setting = |key: Key| alone.settings().iter().find(|setting| setting.name() == key.name());
    // An unpinned plan ignores other runtimes, so ranks with one mask get one list, with siblings side by side.
    let whole = builder.clone().pin(false).threads(Host::detect().allowed.len()).preview()?;
    let mut cpus: Vec<usize> =
        (0..whole.plan().workers()).filter_map(|worker| whole.plan().cpu(worker)).collect();
    cpus.dedup();

    let host = channel.on_this_host();
    let digests = gathered(&host, digest(cpus.iter().copied()));
    let sharers = |among: &[u64]| among.iter().filter(|&&other| other == digests[host.rank]).count();
    let (place, sharers) = (sharers(&digests[..host.rank]), sharers(&digests));
    let own = &cpus[part(cpus.len(), place, sharers)];
    let workers = workers_under_quotas(&gathered(&host, demand(own.len(), host::quotas())))[host.rank];

    let mut builder = builder;
    let is_default = setting(Key::Threads).is_some_and(|threads| threads.source() == SettingSource::Default);
    if is_default && workers < alone.plan().workers() {
        builder = builder.threads(workers);
    }
    if sharers == 1 {
        return Ok((builder.build()?, None));
    }
    let builder = builder.cpus(own.iter().copied());
    let pin = sharers <= cpus.len() && setting(Key::Pin).is_some_and(|pin| pin.value() == "on");
    let confined = pin.then(|| Confined::to(own)).flatten();
    Ok((if pin { builder } else { builder.pin(false) }.build()?, confined))
}

/// Each rank's `own`.
fn gathered<T: Pod>(channel: &Channel, own: T) -> Vec<T> {
    let mut all = vec![T::zeroed(); channel.ranks];
    channel.all_gather(bytes_of(&own), cast_slice_mut(&mut all));
    all
}

/// The limits on one rank's workers, each as a cgroup and its whole CPUs: first the rank's own CPUs, which are of
/// no cgroup, and then its tightest quotas. Unused entries are zero.
type Demand = [[u64; 2]; 8];

fn demand(cpus: usize, mut quotas: Vec<(u64, f64)>) -> Demand {
    quotas.sort_by(|a, b| a.1.total_cmp(&b.1));
    let mut demand = Demand::default();
    demand[0] = [0, cpus as u64];
    for (entry, (group, quota)) in demand[1..].iter_mut().zip(quotas) {
        *entry = [group, (quota as u64).max(1)];
    }
    demand
}

/// Gives each rank one worker, and then deals out more in turn, while the rank has CPUs and its cgroups have quota.
fn workers_under_quotas(demands: &[Demand]) -> Vec<usize> {
    let (mut workers, mut used) = (vec![0; demands.len()], BTreeMap::<u64, u64>::new());
    let mut dealing = true;
    while std::mem::take(&mut dealing) {
        for (workers, [[_, cpus], quotas @ ..]) in workers.iter_mut().zip(demands) {
            let quotas = quotas.iter().filter(|[_, quota]| *quota > 0);
            let has_quota = quotas.clone().all(|[group, quota]| used.get(group).unwrap_or(&0) < quota);
            if *workers == 0 || has_quota && (*workers as u64) < *cpus {
                quotas.for_each(|[group, _]| *used.entry(*group).or_default() += 1);
                (*workers, dealing) = (*workers + 1, true);
            }
        }
    }
    workers
}

/// The even part of `count` things for one of `sharers`. If there are too few, several get the same one.
fn part(count: usize, place: usize, sharers: usize) -> Range<usize> {
    let start = place * count / sharers;
    start..((place + 1) * count / sharers).max(start + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_get_even_runs_of_cpus_and_at_least_one() {
        let parts =
            |count, sharers| (0..sharers).map(|place| part(count, place, sharers)).collect::<Vec<_>>();
        assert_eq!(parts(8, 3), [0..2, 2..5, 5..8]);
        assert_eq!(parts(2, 3), [0..1, 0..1, 1..2]);
    }

    #[test]
    fn ranks_share_the_quota_of_a_cgroup_that_they_have_in_common() {
        let workers = |ranks: &[(usize, &[(u64, f64)])]| {
            workers_under_quotas(&Vec::from_iter(
                ranks.iter().map(|&(cpus, quotas)| demand(cpus, quotas.into())),
            ))
        };
        assert_eq!(workers(&[(8, &[]), (3, &[])]), [8, 3]);
        assert_eq!(workers(&[(8, &[(1, 5.5)]), (8, &[(1, 5.5)])]), [3, 2]);
        assert_eq!(workers(&[(1, &[(1, 8.0)]), (15, &[(1, 8.0)])]), [1, 7]);
        assert_eq!(workers(&[(8, &[(1, 4.0)]), (8, &[(2, 4.0)])]), [4, 4]);
        assert_eq!(workers(&[(8, &[(1, 2.0), (3, 7.0)]), (8, &[(2, 6.0), (3, 7.0)])]), [2, 5]);
        assert_eq!(workers(&[(8, &[(1, 0.5)]), (8, &[(1, 0.5)])]), [1, 1]);
    }
}
