//! A thread's floating-point mode: rounding and flush-to-zero.

/// The control bits of the calling thread's floating-point unit.
#[inline]
pub(crate) fn current() -> u32 {
    register::read()
}

/// Gives the calling thread a mode that [`current`] returned on another.
#[cold]
pub(crate) fn set(mode: u32) {
    register::write(mode);
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    /// The low six bits of MXCSR record past exceptions and control nothing.
    const STATUS: u32 = 0x3f;

    #[inline]
    pub(super) fn read() -> u32 {
        let mut mxcsr = 0_u32;
        // SAFETY: stores four bytes to a local.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut mxcsr, options(nostack, preserves_flags)) };
        mxcsr & !STATUS
    }

    pub(super) fn write(mode: u32) {
        // SAFETY: `mode` came from `read`, so it has no reserved bit, and the program already runs the
        // same closures under it on the calling thread.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const mode, options(nostack, readonly)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    #[inline]
    pub(super) fn read() -> u32 {
        let fpcr: u64;
        // SAFETY: reads a register that user code may read. Its upper half is reserved as zero.
        unsafe { asm!("mrs {}, fpcr", out(reg) fpcr, options(nomem, nostack, preserves_flags)) };
        fpcr as u32
    }

    pub(super) fn write(mode: u32) {
        // SAFETY: `mode` came from `read`, so it has no reserved bit, and the program already runs the
        // same closures under it on the calling thread.
        unsafe { asm!("msr fpcr, {}", in(reg) u64::from(mode), options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub(super) fn read() -> u32 {
        0
    }

    pub(super) fn write(_: u32) {}
}
