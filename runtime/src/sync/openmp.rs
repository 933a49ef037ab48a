//! Recognises a thread that an OpenMP library has bound.
//!
//! With `OMP_PROC_BIND`, libgomp binds the main thread to one *place* as soon as it is loaded, even in a program that
//! never opens a parallel region. Only its list of places then tells which CPUs the process was given.

/// The variables that turn binding on. Without one no library is asked, since asking makes LLVM's start up.
const VARIABLES: [&str; 4] = ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"];

/// If `mask` is one of OpenMP's places: the variable that asked for binding, and the CPUs of all places.
pub(super) fn binding(mask: &[usize]) -> Option<(&'static str, Vec<usize>)> {
    let is_on = |name: &&str| {
        std::env::var_os(name).is_some_and(|value| !value.is_empty() && !value.eq_ignore_ascii_case("false"))
    };
    let variable = VARIABLES.into_iter().find(is_on)?;
    let places = places().filter(|places| places.iter().any(|place| place == mask))?;
    let mut cpus = places.concat();
    cpus.sort_unstable();
    cpus.dedup();
    Some((variable, cpus))
}

/// The CPUs of each place, ascending, from the OpenMP library that the process has loaded.
#[cfg(target_os = "linux")]
fn places() -> Option<Vec<Vec<usize>>> {
    // Python and plug-in hosts load libraries outside the global scope.
    let by_name = |name: &std::ffi::CStr| {
        // SAFETY: the name ends in a zero. With `RTLD_NOLOAD` nothing is loaded, so no foreign code runs.
        let library = unsafe { libc::dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
        if library.is_null() {
            return None;
        }
        // SAFETY: the handle is open until the next statement.
        let places = unsafe { places_from(library) };
        // SAFETY: the handle came from `dlopen` above, and nothing of the library is used afterwards.
        unsafe { libc::dlclose(library) };
        places
    };
    let names = [c"libgomp.so.1", c"libomp.so.5", c"libomp.so", c"libiomp5.so"];
    // SAFETY: `RTLD_DEFAULT` is always a valid handle.
    unsafe { places_from(libc::RTLD_DEFAULT) }.or_else(|| names.into_iter().find_map(by_name))
}

/// # Safety
/// `library` is a handle that `dlsym` takes.
#[cfg(target_os = "linux")]
unsafe fn places_from(library: *mut libc::c_void) -> Option<Vec<Vec<usize>>> {
    use std::ffi::{c_int, c_void};
    use std::mem::transmute;

    type PlaceCount = Option<extern "C" fn() -> c_int>;
    type CpuCount = Option<extern "C" fn(place: c_int) -> c_int>;
    type CpuNumbers = Option<unsafe extern "C" fn(place: c_int, numbers: *mut c_int)>;
    // SAFETY: the caller gives a valid handle, and OpenMP 4.5 fixes these signatures. A missing symbol is `None`.
    let (place_count, cpu_count, cpu_numbers) = unsafe {
        (
            transmute::<*mut c_void, PlaceCount>(libc::dlsym(library, c"omp_get_num_places".as_ptr()))?,
            transmute::<*mut c_void, CpuCount>(libc::dlsym(library, c"omp_get_place_num_procs".as_ptr()))?,
            transmute::<*mut c_void, CpuNumbers>(libc::dlsym(library, c"omp_get_place_proc_ids".as_ptr()))?,
        )
    };
    let cpus_of = |place| {
        let mut numbers = vec![0; usize::try_from(cpu_count(place)).ok()?];
        // SAFETY: the call writes one number for each of the place's CPUs, and there is room for that many.
        unsafe { cpu_numbers(place, numbers.as_mut_ptr()) };
        numbers.sort_unstable();
        numbers.into_iter().map(|number| usize::try_from(number).ok()).collect()
    };
    (0..place_count()).map(cpus_of).collect()
}

#[cfg(not(target_os = "linux"))]
fn places() -> Option<Vec<Vec<usize>>> {
    None
}
