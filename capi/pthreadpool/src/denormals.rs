//! Turns denormal numbers off on the calling thread. The runtime gives its workers the caller's mode.

/// Flushes denormal numbers to zero until it is dropped.
pub(crate) struct FlushToZero {
    before: register::Value,
}

impl FlushToZero {
    pub(crate) fn begin() -> Self {
        let before = register::read();
        register::write(before | register::FLUSH);
        Self { before }
    }
}

impl Drop for FlushToZero {
    fn drop(&mut self) {
        register::write(self.before);
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    use std::arch::asm;

    pub(super) type Value = u32;
    /// MXCSR's bits "flush to zero" and "denormals are zero".
    pub(super) const FLUSH: Value = 1 << 15 | 1 << 6;

    pub(super) fn read() -> Value {
        let mut value = 0;
        // SAFETY: stores four bytes to a local.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut value, options(nostack, preserves_flags)) };
        value
    }

    pub(super) fn write(value: Value) {
        // SAFETY: no reserved bit is set, and no result of the Rust code that runs meanwhile depends on denormals.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const value, options(nostack, readonly)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    use std::arch::asm;

    pub(super) type Value = u64;
    /// FPCR's bits FZ and FZ16. A processor without half precision ignores the second.
    pub(super) const FLUSH: Value = 1 << 24 | 1 << 19;

    pub(super) fn read() -> Value {
        let value;
        // SAFETY: reads a register that user code may read.
        unsafe { asm!("mrs {}, fpcr", out(reg) value, options(nomem, nostack, preserves_flags)) };
        value
    }

    pub(super) fn write(value: Value) {
        // SAFETY: no result of the Rust code that runs meanwhile depends on denormals.
        unsafe { asm!("msr fpcr, {}", in(reg) value, options(nostack)) };
    }
}

/// The flag is a hint.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub(super) type Value = u32;
    pub(super) const FLUSH: Value = 0;

    pub(super) fn read() -> Value {
        0
    }

    pub(super) fn write(_: Value) {}
}
