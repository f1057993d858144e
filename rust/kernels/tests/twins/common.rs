use std::sync::{Barrier, Mutex};

use fpa_kernels::base::vector::{Buffer, Real, largest};
use fpa_kernels::parallel::pool::Pool;
use fpa_kernels::parallel::team::{Outcome, Ranks, Team};
use fpa_kernels::parallel::threads::Threads;

/// Seeded numbers between -1 and 1.
pub struct Random(pub u64);

impl Random {
    pub fn one(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 40) as f64 / f64::from(1 << 23) - 1.0
    }

    pub fn many(&mut self, len: usize) -> Vec<f64> {
        (0..len).map(|_| self.one()).collect()
    }
}

pub fn assert_close(ours: &[f64], expected: &[f64]) {
    assert_eq!(ours.len(), expected.len());
    for (ours, expected) in ours.iter().zip(expected) {
        assert!((ours - expected).abs() <= 1e-10 * (1.0 + expected.abs()), "{ours} is not {expected}");
    }
}

/// Within a share of the largest entry.
pub fn assert_near(ours: &[f64], expected: &[f64], share: f64) {
    assert_eq!(ours.len(), expected.len());
    let allowed = share * largest(expected);
    ours.iter()
        .zip(expected)
        .for_each(|(ours, expected)| assert!((ours - expected).abs() <= allowed, "{ours} is not {expected}"));
}

/// A rank that is a thread.
struct Peer<'a> {
    rank: usize,
    buffers: &'a [Mutex<Vec<f64>>],
    barrier: &'a Barrier,
}

impl Peer<'_> {
    /// A gather is a sum in which each rank's other entries count as zero.
    fn exchange<T: Real>(&self, values: &mut [T], counts: Option<&[usize]>) {
        let start: usize = counts.map_or(0, |counts| counts[..self.rank].iter().sum());
        let own = start..start + counts.map_or(values.len(), |counts| counts[self.rank]);
        *self.buffers[self.rank].lock().unwrap() =
            (0..values.len()).map(|i| if own.contains(&i) { values[i].wide() } else { 0.0 }).collect();
        self.barrier.wait();
        values.fill(T::of(0.0));
        for buffer in self.buffers {
            let buffer = buffer.lock().unwrap();
            assert_eq!(buffer.len(), values.len());
            values.iter_mut().zip(buffer.iter()).for_each(|(sum, &term)| *sum += T::of(term));
        }
        self.barrier.wait();
    }

    fn either(&self, values: Buffer, counts: Option<&[usize]>) -> Outcome {
        match values {
            Buffer::Single(values) => self.exchange(values, counts),
            Buffer::Double(values) => self.exchange(values, counts),
        }
        Ok(())
    }
}

impl Ranks for Peer<'_> {
    fn sum(&self, values: Buffer) -> Outcome {
        self.either(values, None)
    }

    fn gather(&self, values: Buffer, counts: &[usize]) -> Outcome {
        self.either(values, Some(counts))
    }

    fn poll(&self) -> Outcome {
        Ok(())
    }
}

/// Runs `test` on one rank of three threads, and on three ranks of one.
pub fn on_ranks(test: impl Fn(Team) + Sync) {
    test(Team::of(Threads::of(&Pool::new(3).unwrap())));
    let (buffers, barrier, test) = (&[(); 3].map(|()| Mutex::default()), &Barrier::new(3), &test);
    std::thread::scope(|scope| {
        for rank in 0..3 {
            scope.spawn(move || {
                let peer = Peer { rank, buffers, barrier };
                let run = std::panic::AssertUnwindSafe(|| {
                    test(Team { threads: Threads::ONE, rank, size: 3, by_rows: false, ranks: Some(&peer) })
                });
                // The other ranks would wait for ever.
                std::panic::catch_unwind(run).unwrap_or_else(|_| std::process::abort());
            });
        }
    });
}
