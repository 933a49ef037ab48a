//! From the builder, the variables and the profile to a plan.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use super::choices::{Choices, Key, Variables, format_duration, format_size};
use super::profile::{self, Profile};
use super::{Builder, Setting, SettingSource};
use crate::Error;
use crate::plan::{Layout, Plan, Release, Request, Width, cost};
use crate::sync::affinity::Confined;
use crate::sync::signals;
use crate::topology::claims::{self, Claim, Survey};
use crate::topology::host::{self, Host};
use crate::topology::{Level, Topology, cpu_list};
use crate::wait::poll::DEFAULT_SPIN;

/// Every setting decided.
#[derive(Debug)]
pub(crate) struct Resolved {
    pub(crate) plan: Plan,
    pub(crate) pin: bool,
    pub(crate) release: Release,
    pub(crate) width: Width,
    pub(crate) spin: Duration,
    /// The bytes of cache that one worker may fill.
    pub(crate) cache: usize,
    pub(crate) stack_size: Option<usize>,
    pub(crate) thread_name: String,
    pub(crate) statistics: bool,
    pub(crate) stall_warning: Option<Duration>,
    /// What the user should know; each has already been sent to `tracing`.
    pub(crate) warnings: Vec<String>,
    pub(crate) topology: Topology,
    pub(crate) settings: Vec<Setting>,
    pub(crate) layout: Layout,
    /// The fan-out of each of the layout's tiers.
    pub(crate) fan_outs: Vec<usize>,
    /// The profile's file, whether or not it exists.
    pub(crate) profile: Option<PathBuf>,
    block_signals: bool,
    /// The chosen CPUs, if some are outside the building thread's mask, which new threads would inherit.
    wider_mask: Option<Vec<usize>>,
    /// Keeps other runtimes off these CPUs for as long as it lives.
    _claim: Option<Claim>,
}

impl Resolved {
    /// Starts a thread of the pool, with the CPUs and the signal mask that the settings ask for.
    #[cfg_attr(any(loom, simulated), allow(dead_code))]
    pub(crate) fn spawn(
        &self,
        builder: thread::Builder,
        life: impl FnOnce() + Send + 'static,
    ) -> io::Result<thread::JoinHandle<()>> {
        let _inherited_cpus = self.wider_mask.as_deref().and_then(Confined::to);
        if !self.block_signals {
            return builder.spawn(life);
        }
        signals::while_blocked(|inherited| {
            builder.spawn(move || {
                signals::enter_thread(inherited);
                life();
            })
        })
    }
}

/// What to do about the CPUs that runtimes have claimed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claiming {
    /// Avoid them.
    Look,
    /// Avoid them, and claim those of the plan.
    Take,
}

impl Builder {
    pub(crate) fn resolve(self) -> Result<Resolved, Error> {
        self.resolve_here(Claiming::Take)
    }

    pub(crate) fn resolve_here(&self, claiming: Claiming) -> Result<Resolved, Error> {
        let host = self.topology.clone().map_or_else(Host::detect, Host::foreign);
        self.resolve_on(&host, &|name| std::env::var_os(name), claiming)
    }

    pub(super) fn resolve_on(
        &self,
        host: &Host,
        variables: Variables<'_>,
        claiming: Claiming,
    ) -> Result<Resolved, Error> {
        self.choices.check().map_err(|(key, why)| Error::setting(key.name(), why))?;
        if self.thread_name.as_ref().is_some_and(|name| name.contains('\0')) {
            return Err(Error::setting("thread name", "must not hold a zero byte"));
        }
        let mut warnings = host.topology.warnings().to_vec();
        let from_variables = Choices::from_variables(variables, &self.choices, &mut warnings)?;
        let mut sources = Sources {
            builder: &self.choices,
            variables: from_variables,
            profile: Choices::default(),
            settings: Vec::new(),
            warnings,
            host,
            foreign: self.topology.is_some(),
        };
        let found_by = if sources.foreign { SettingSource::Builder } else { SettingSource::Default };
        sources.record("topology", host.topology.origin(), found_by, "");

        let mut request = sources.request()?;
        let candidates = request.candidates(&host.topology);
        // Under a quota of 1.5, a second worker would have the whole group throttled for a quarter of the time.
        let quota = host.quota.map(|quota| (quota as usize).max(1)).filter(|&quota| quota < candidates);
        let capacity = quota.unwrap_or(candidates);
        let limit = match (quota, host.quota) {
            (Some(_), Some(exact)) => format!("cgroup quota of {exact} CPUs"),
            _ => "usable CPUs".into(),
        };
        request.workers = sources.decide(Key::Threads, |c| c.threads, capacity, &limit, usize::to_string);
        let pin = sources.pin(quota.is_some(), request.workers.cmp(&capacity));
        let (layout, claim) = sources.place(request, pin, claiming);

        let profile = sources.load_profile(variables, layout.cpus.len());
        let fan_outs = sources.fan_outs(&layout);
        let capacity = capacity.min(layout.cpus.len());
        let (best, why) =
            if capacity <= 2 { (Release::Flag, "") } else { (Release::Tree, "more than two CPUs") };
        let release = sources.decide(Key::Release, |c| c.release, best, why, Release::to_string);
        let width = sources.decide(Key::Width, |c| c.width, Width::default(), "", Width::to_string);
        let spin = sources.decide(Key::Spin, |c| c.spin, DEFAULT_SPIN, "", |&spin| format_duration(spin));

        let block_signals = sources.decide(Key::BlockSignals, |c| c.block_signals, true, "", on_or_off);
        let beyond_mask = |cpus: &Vec<usize>| cpus.iter().any(|cpu| host.allowed.binary_search(cpu).is_err());
        let wider_mask = sources.first(|c| c.cpus.clone()).map(|(cpus, _)| cpus).filter(beyond_mask);

        let cache = sources.cache(&layout.cpus);
        let Sources { settings, warnings, .. } = sources;
        warnings.iter().for_each(|warning| tracing::warn!(target: "phasetree", "{warning}"));
        Ok(Resolved {
            plan: layout.plan(&fan_outs, capacity),
            pin,
            release,
            width,
            spin,
            cache,
            stack_size: self.stack_size,
            thread_name: self.thread_name.clone().unwrap_or_else(|| "phasetree".into()),
            statistics: self.statistics,
            stall_warning: self.stall_warning,
            warnings,
            topology: host.topology.clone(),
            settings,
            layout,
            fan_outs,
            profile,
            block_signals,
            wider_mask,
            _claim: claim,
        })
    }
}

/// The sources of settings, and the record of what has been decided from them.
struct Sources<'a> {
    builder: &'a Choices,
    variables: Choices,
    profile: Choices,
    settings: Vec<Setting>,
    warnings: Vec<String>,
    host: &'a Host,
    foreign: bool,
}

impl Sources<'_> {
    /// The value from the first source that has one. This is the one place that knows their order.
    fn first<T>(&self, get: impl Fn(&Choices) -> Option<T>) -> Option<(T, SettingSource)> {
        [
            (self.builder, SettingSource::Builder),
            (&self.variables, SettingSource::Variable),
            (&self.profile, SettingSource::Profile),
        ]
        .into_iter()
        .find_map(|(choices, source)| Some((get(choices)?, source)))
    }

    /// Decides `key` and records it. `why` explains the default.
    fn decide<T>(
        &mut self,
        key: Key,
        get: impl Fn(&Choices) -> Option<T>,
        default: T,
        why: &str,
        show: impl Fn(&T) -> String,
    ) -> T {
        let (value, source) = self.first(get).unwrap_or((default, SettingSource::Default));
        self.record(key.name(), show(&value), source, reason(key, source, why));
        value
    }

    fn record(
        &mut self,
        name: impl Into<String>,
        value: impl Into<String>,
        source: SettingSource,
        reason: &str,
    ) {
        self.settings.push(Setting { name: name.into(), value: value.into(), source, reason: reason.into() });
    }

    /// Adds to the reason of the setting that was decided last.
    fn remark(&mut self, remark: &str) {
        if let Some(Setting { reason, .. }) = self.settings.last_mut() {
            *reason = if reason.is_empty() { remark.into() } else { format!("{reason}; {remark}") };
        }
    }

    /// The request for CPUs, without its number of workers and the other runtimes' load.
    fn request(&mut self) -> Result<Request, Error> {
        let Host { topology, allowed, pinnable, binding, .. } = self.host;
        let why = if *pinnable { "affinity mask" } else { "all" };
        let cpus =
            self.decide(Key::Cpus, |c| c.cpus.clone(), allowed.clone(), why, |c| cpu_list::format(c.clone()));
        self.warn_of_binding();
        let allowed = binding.as_ref().map_or(allowed, |binding| &binding.process_cpus);
        if let Some(&cpu) = cpus.iter().find(|cpu| allowed.binary_search(cpu).is_err()) {
            let name = if self.builder.cpus.is_some() { Key::Cpus.name() } else { Key::Cpus.variable() };
            let fault = match topology.class(cpu) {
                Some(_) => "is outside the affinity mask",
                None => "does not exist, is offline or is not allowed",
            };
            let allowed = cpu_list::format(allowed.clone());
            return Err(Error::setting(name, format!("CPU {cpu} {fault}; choose from {allowed}")));
        }
        Ok(Request {
            workers: 0,
            smt: self.decide(Key::Smt, |c| c.smt, true, "", on_or_off),
            placement: self.decide(
                Key::Placement,
                |c| c.placement,
                Default::default(),
                "",
                ToString::to_string,
            ),
            usable: topology.places().iter().map(|cpu| cpus.binary_search(&cpu.number).is_ok()).collect(),
            load: vec![0; topology.places().len()],
        })
    }

    /// Warns if the calling thread's mask makes the runtime smaller than the user will expect.
    fn warn_of_binding(&mut self) {
        let Host { allowed, binding: Some(binding), .. } = self.host else { return };
        let enough = self.first(|c| c.threads).is_some_and(|(threads, _)| threads <= allowed.len());
        if !enough && !self.is_chosen(|c| c.cpus.is_some()) {
            let [own, all] = [allowed, &binding.process_cpus].map(|cpus| cpu_list::format(cpus.clone()));
            self.warnings.push(format!(
                "the runtime has only CPUs {own} of {all}, those of the thread that built it: {}; \
                 set {}={all}, or call unpin_thread first",
                binding.cause,
                Key::Cpus.variable()
            ));
        }
    }

    fn is_chosen(&self, is_set: impl Fn(&Choices) -> bool) -> bool {
        self.first(|choices| is_set(choices).then_some(())).is_some()
    }

    /// `size` compares the number of workers with the number that can run at once.
    fn pin(&mut self, short_of_quota: bool, size: Ordering) -> bool {
        if !self.host.pinnable || size.is_gt() {
            let why = match (self.foreign, self.host.pinnable) {
                (true, _) => "another machine's plan",
                (_, false) => "this system has no affinity mask",
                (_, true) => "there are more workers than can run at once",
            };
            if !self.foreign && self.first(|c| c.pin).is_some_and(|(pin, _)| pin) {
                self.warnings.push(format!("the workers are not pinned: {why}"));
            }
            self.record(Key::Pin.name(), "off", SettingSource::Default, why);
            return false;
        }
        // Containers cannot see each other's claims, and only the scheduler knows which CPUs are idle.
        let shares_claims = self.is_chosen(|c| matches!(c.claims, Some(Some(_))));
        let why_not = if self.is_chosen(|c| c.cpus.is_some()) {
            None
        } else if short_of_quota {
            Some("the cgroup quota is smaller than the affinity mask")
        } else if self.host.in_container && size.is_lt() && !shares_claims {
            Some("a container cannot see which CPUs other containers use")
        } else {
            None
        };
        self.decide(Key::Pin, |c| c.pin, why_not.is_none(), why_not.unwrap_or_default(), on_or_off)
    }

    /// Picks the CPUs, away from those of other runtimes if the workers will be pinned.
    fn place(&mut self, mut request: Request, pin: bool, claiming: Claiming) -> (Layout, Option<Claim>) {
        let topology = &self.host.topology;
        if !pin {
            return (Layout::new(topology, &request), None);
        }
        let file = self.decide(
            Key::Claims,
            |c| c.claims.clone(),
            Some(claims::DEFAULT_FILE.into()),
            "",
            path_or_off,
        );
        let numbers = || topology.places().iter().map(|cpu| cpu.number);
        let survey = file.as_ref().and_then(|file| Survey::begin(file, numbers().max()?));
        match (&survey, file) {
            (Some(survey), _) => {
                request.load = numbers().map(|cpu| survey.load(cpu)).collect();
                let busy = cpu_list::format(numbers().filter(|&cpu| survey.load(cpu) > 0));
                if !busy.is_empty() {
                    self.remark(&format!("other runtimes hold CPUs {busy}"));
                }
            }
            (None, Some(file)) if file != Path::new(claims::DEFAULT_FILE) => self.warnings.push(format!(
                "cannot claim CPUs through {}, which must be a readable file; other runtimes may pick the same CPUs",
                file.display()
            )),
            (None, Some(_)) => self.remark("not available"),
            (None, None) => {}
        }
        let layout = Layout::new(topology, &request);
        let claim =
            survey.filter(|_| claiming == Claiming::Take).and_then(|survey| survey.claim(&layout.cpus));
        (layout, claim)
    }

    /// Makes the profile's entry for this machine a source. Returns the profile's file.
    fn load_profile(&mut self, variables: Variables<'_>, workers: usize) -> Option<PathBuf> {
        if self.foreign {
            return None;
        }
        let path = self.decide(
            Key::Profile,
            |c| c.profile.clone(),
            profile::default_path(variables),
            "",
            path_or_off,
        )?;
        match Profile::load(&path) {
            Ok(None) => self.remark("no such file"),
            Ok(Some(found)) => match found.entry(&host::identity(&self.host.topology), workers) {
                Some(entry) => self.profile = entry.clone(),
                None => self.remark("no entry for this machine and number of workers"),
            },
            Err(error) => {
                self.remark("not used");
                self.warnings.push(format!("{error}; using the default settings"));
            }
        }
        Some(path)
    }

    fn cache(&mut self, cpus: &[usize]) -> usize {
        /// The L2 cache of most recent processors is at least this large.
        const ASSUMED: usize = 512 << 10;
        let (default, why) = match self.host.topology.cache_share(Level::L2, cpus) {
            Some(share) => (share.max(1), "a worker's share of L2"),
            None => (ASSUMED, "the size of L2 is unknown"),
        };
        self.decide(Key::Cache, |c| c.cache, default, why, |&bytes| format_size(bytes))
    }

    fn fan_outs(&mut self, layout: &Layout) -> Vec<usize> {
        let mut fan_outs = Vec::new();
        for tier in &layout.tiers {
            let chosen = self.first(|choices| choices.fan_out_for(tier.aliases));
            let (fan_out, source) =
                chosen.unwrap_or_else(|| (cost::best_fan_out(tier.widest), SettingSource::Default));
            let name = format!("{}.{}", Key::FanOut.name(), tier.level);
            self.record(name, fan_out.to_string(), source, reason(Key::FanOut, source, "cost model"));
            fan_outs.push(fan_out);
        }
        fan_outs
    }
}

fn reason(key: Key, source: SettingSource, why_default: &str) -> &str {
    match source {
        SettingSource::Variable => key.variable(),
        SettingSource::Default => why_default,
        SettingSource::Builder | SettingSource::Profile => "",
    }
}

fn on_or_off(switch: &bool) -> String {
    if *switch { "on" } else { "off" }.into()
}

fn path_or_off(path: &Option<PathBuf>) -> String {
    path.as_ref().map_or("off".into(), |path| path.display().to_string())
}
