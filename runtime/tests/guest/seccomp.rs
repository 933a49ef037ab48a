//! The runtime under a seccomp filter. The book's list of system calls is the one here.

use libc::{c_long, sock_filter};
use phasetree::Runtime;
use phasetree_testkit::in_own_process;

use crate::fork::{fork, succeeds};

macro_rules! calls {
    ($($name:ident)*) => { &[$((stringify!($name), libc::$name)),*] };
}

const DOCUMENTED: &[(&str, c_long)] = calls!(
    SYS_futex SYS_sched_yield SYS_sched_getaffinity SYS_sched_setaffinity SYS_getpid SYS_rt_sigprocmask SYS_clock_gettime
    SYS_getcpu SYS_clone3 SYS_clone SYS_mmap SYS_mprotect SYS_munmap SYS_rseq SYS_set_robust_list SYS_rt_sigaction
    SYS_sigaltstack SYS_prctl SYS_gettid SYS_openat SYS_read SYS_close SYS_statx SYS_newfstatat SYS_fstat SYS_lseek
    SYS_readlink SYS_getdents64 SYS_getrandom SYS_flock SYS_fcntl SYS_clock_nanosleep SYS_exit SYS_madvise
);
const ALLOCATOR_AND_TEST: &[(&str, c_long)] = calls!(SYS_brk SYS_mremap SYS_write SYS_exit_group);

/// From now on, the `listed` calls get the first answer, and all others the second.
fn install_filter(listed: &[(&str, c_long)], answer: u32, other_answer: u32) {
    let instruction = |code: u32, jf, k| sock_filter { code: code as u16, jt: 0, jf, k };
    let load_number = instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0);
    let mut program = vec![load_number];
    for &(_, number) in listed {
        program.push(instruction(libc::BPF_JMP | libc::BPF_JEQ, 1, number as u32));
        program.push(instruction(libc::BPF_RET, 0, answer));
    }
    program.push(instruction(libc::BPF_RET, 0, other_answer));
    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: the kernel reads the program, which outlives the calls.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64), 0);
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, u64::from(libc::SECCOMP_MODE_FILTER), &raw const filter),
            0
        );
    }
}

fn runtimes_work() -> bool {
    [Runtime::builder(), Runtime::builder().threads(5)].into_iter().all(|builder| {
        let runtime = builder.build().unwrap();
        let cells = runtime.first_touch(100_000, |_| 1).unwrap();
        runtime.run_phases(1000, |_| {});
        runtime.team(|worker| (worker.barrier(), runtime.team(|_| {}).unwrap())).unwrap();
        runtime.phase_reduce(&cells, |_, part| part.iter().sum::<usize>(), |a, b| a + b) == cells.len()
    })
}

#[test]
fn the_documented_system_calls_are_enough() {
    if let Ok(page) = std::fs::read_to_string("../book/src/host-process.md") {
        for (name, _) in DOCUMENTED {
            assert!(
                page.contains(&format!("`{}`", name.trim_start_matches("SYS_"))),
                "the book lacks {name}"
            );
        }
    }
    // The list is for the default features.
    if cfg!(feature = "hwloc") {
        return;
    }
    in_own_process(|| {
        assert!(succeeds(fork(|| {
            let allowed = [DOCUMENTED, ALLOCATOR_AND_TEST].concat();
            install_filter(&allowed, libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_KILL_PROCESS);
            runtimes_work()
        })));
    });
}

#[test]
fn affinity_locks_and_files_may_be_refused() {
    in_own_process(|| {
        let refusals: [&[_]; 4] = [
            calls!(SYS_sched_setaffinity),
            calls!(SYS_sched_setaffinity SYS_sched_getaffinity),
            calls!(SYS_flock),
            calls!(SYS_openat SYS_readlink SYS_statx),
        ];
        // hwloc takes a refusal of `sched_getaffinity` for a buffer that is too small, and tries ever larger ones.
        let needs_its_mask = |refused: &[_]| cfg!(feature = "hwloc") && refused == refusals[1];
        for refused in refusals.into_iter().filter(|refused| !needs_its_mask(refused)) {
            let works = succeeds(fork(|| {
                install_filter(
                    refused,
                    libc::SECCOMP_RET_ERRNO | libc::EPERM as u32,
                    libc::SECCOMP_RET_ALLOW,
                );
                runtimes_work()
            }));
            assert!(works, "{refused:?}");
        }
    });
}
