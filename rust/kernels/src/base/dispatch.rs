//! The choice of vector instructions, made as the program runs.

/// Evaluates an expression with the widest vector instructions of this processor: AVX-512, AVX2, NEON or
/// none. What it calls must be `#[inline(always)]` to gain from them.
macro_rules! vectorised {
    ($body:expr) => {
        $crate::base::dispatch::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorised;

/// Unlike a closure passed as a plain `FnOnce`, it has no shim around it, which the compiler might not
/// inline.
struct Kernel<F>(F);

impl<R, F: FnOnce() -> R> pulp::WithSimd for Kernel<F> {
    type Output = R;

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> R {
        self.0()
    }
}

#[inline(always)]
pub(crate) fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(Kernel(kernel))
}

/// The same on one instruction set. A closure must be written as this argument, or it gets its shim after all.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn dispatch_on<R>(simd: impl pulp::Simd, kernel: impl FnOnce() -> R) -> R {
    simd.vectorize(Kernel(kernel))
}
