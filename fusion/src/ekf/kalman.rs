//! The Kalman filter's algebra, for `N` fixed states and the aid states that are in use.
//!
//! With S = H P Hᵀ + R = L Lᵀ and W = P Hᵀ L⁻ᵀ, an update is x += W L⁻¹ (z − H x) and P −= W Wᵀ,
//! which keeps P symmetric. An innovation beyond three sigmas counts for less (Huber's weight), and
//! one beyond the gate does not count at all.

use nalgebra::{DMatrixViewMut, DVectorViewMut, SMatrix, SVector, UnitQuaternion, Vector3};
use serde::{Deserialize, Serialize};

use super::adjoint::{Adjoint, AdjointSpan};
use super::aid_states::{Address, AidState, AidStates, Declaration, States};
use super::covariance::{Covariance, Term, add_product};
use super::observation::Observation;
use super::state::StateBlock;
use crate::tuning::FULL_WEIGHT_SIGMAS;

/// How one observation fared. Components that it does not have are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct InnovationTest {
    components: usize,
    pub innovation: Vector3<f64>,
    /// The variance that the innovation was expected to have: the diagonal of S.
    pub variance: Vector3<f64>,
    /// The squared Mahalanobis distance over the squared gate. Above 1, the observation is rejected.
    pub test_ratio: f64,
    pub fused: bool,
    /// The log-likelihood of the innovation, up to a constant, for a distribution with heavy tails.
    pub log_likelihood: f64,
}

impl InnovationTest {
    pub fn innovation(&self) -> &[f64] {
        &self.innovation.as_slice()[..self.components.min(3)]
    }

    pub fn variance(&self) -> &[f64] {
        &self.variance.as_slice()[..self.components.min(3)]
    }
}

/// What the updates have done to the fixed states over some time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress<const N: usize> {
    /// The sum of each state's corrections.
    pub corrections: SVector<f64, N>,
    /// The variance that those corrections removed.
    pub variance_removed: SVector<f64, N>,
}

impl<const N: usize> Default for Progress<N> {
    fn default() -> Self {
        Self { corrections: SVector::zeros(), variance_removed: SVector::zeros() }
    }
}

/// The error vector and its covariance. The caller holds the estimates of the fixed states.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Kalman<const N: usize> {
    /// The errors that updates have found, and that are not yet folded into the estimates.
    error: Vec<f64>,
    covariance: Covariance,
    aid_states: AidStates,
    progress: Progress<N>,
    /// A checkpoint leaves this out, because the smoother never starts from one.
    #[serde(skip)]
    span: Option<Box<AdjointSpan>>,
}

impl<const N: usize> Default for Kalman<N> {
    fn default() -> Self {
        Self::new()
    }
}

/// The states, and their variances.
impl<const N: usize> Kalman<N> {
    /// Every state starts certain. Give each its sigma with [`Self::reset`].
    pub fn new() -> Self {
        Self {
            error: vec![0.0; N],
            covariance: Covariance::zeros(N),
            aid_states: AidStates::default(),
            progress: Progress::default(),
            span: None,
        }
    }

    /// How many states are in use.
    pub fn size(&self) -> usize {
        self.covariance.size()
    }

    /// Where the states begin in the error vector, if they are in use.
    pub fn index_of<const LEN: usize>(&self, states: impl States<LEN>) -> Option<usize> {
        match states.address() {
            Address::Fixed(start) => Some(start),
            Address::Aid(it, offset) => Some(N + self.aid_states.find(it.name)? + offset),
        }
    }

    /// The same, but an aid's state that is not in use joins the vector.
    fn index_or_add<const LEN: usize>(&mut self, states: impl States<LEN>) -> usize {
        match states.address() {
            Address::Fixed(start) => start,
            Address::Aid(it, offset) => {
                N + self.aid_states.find(it.name).unwrap_or_else(|| self.add(it)) + offset
            }
        }
    }

    fn add(&mut self, state: Declaration) -> usize {
        self.covariance.grow(state.len);
        self.error.resize(self.size(), 0.0);
        self.span.iter_mut().for_each(|span| span.grow(state.len));
        self.aid_states.add(state)
    }

    pub fn uses<const LEN: usize>(&self, state: AidState<LEN>) -> bool {
        self.index_of(state).is_some()
    }

    /// Takes an aid's state out of the vector, with its estimate.
    pub fn remove<const LEN: usize>(&mut self, state: AidState<LEN>) {
        if let Address::Aid(unwanted, _) = state.address() {
            self.remove_all(|it| it.name == unwanted.name);
        }
    }

    pub fn remove_all(&mut self, unwanted: impl Fn(&Declaration) -> bool) {
        while let Some(removed) = self.aid_states.remove(&unwanted) {
            let states = N + removed.start..N + removed.end;
            self.error.drain(states.clone());
            self.span.iter_mut().for_each(|span| span.remove(states.clone()));
            self.covariance.remove(states);
        }
    }

    /// The estimate of an aid's state, which is zero while the state is not in use.
    pub fn estimate<const LEN: usize>(&self, state: AidState<LEN>) -> SVector<f64, LEN> {
        self.aid_states.value(state).unwrap_or_else(SVector::zeros)
    }

    /// Sets the estimate of an aid's state, and so puts the state in use.
    pub fn set_estimate<const LEN: usize>(&mut self, state: AidState<LEN>, to: &SVector<f64, LEN>) {
        self.index_or_add(state);
        self.aid_states.set_value(state, to);
    }

    /// The estimate of an aid's state that is a rotation, if it is in use.
    pub fn rotation<const LEN: usize>(&self, state: AidState<LEN>) -> Option<UnitQuaternion<f64>> {
        self.aid_states.rotation(state)
    }

    /// Sets the estimate of an aid's state that is a rotation, and so puts the state in use.
    pub fn set_rotation<const LEN: usize>(
        &mut self,
        state: AidState<LEN>,
        to: UnitQuaternion<f64>,
    ) {
        self.index_or_add(state);
        self.aid_states.set_rotation(state, to);
    }

    pub fn covariance<const LEN: usize>(&self, states: impl States<LEN>) -> SMatrix<f64, LEN, LEN> {
        let Some(start) = self.index_of(states) else { return SMatrix::zeros() };
        SMatrix::from_fn(|row, column| self.covariance.get(start + row, start + column))
    }

    pub fn variance<const LEN: usize>(&self, states: impl States<LEN>) -> SVector<f64, LEN> {
        let Some(start) = self.index_of(states) else { return SVector::zeros() };
        std::array::from_fn(|row| self.covariance.get(start + row, start + row)).into()
    }

    /// The variance of each of several linear functions of the leading `S` states.
    pub fn variance_of<const M: usize, const S: usize>(
        &self,
        functions: &SMatrix<f64, M, S>,
    ) -> SVector<f64, M> {
        self.variance_of_terms(terms(0, functions))
    }

    /// The variance of an observation's predicted value: the diagonal of H P Hᵀ.
    pub fn prediction_variance<const M: usize>(&self, of: &Observation<M, N>) -> SVector<f64, M> {
        self.variance_of_terms(jacobian_terms(of, &self.aid_states))
    }

    fn variance_of_terms<const M: usize>(
        &self,
        terms: impl Iterator<Item = Term<M>> + Clone,
    ) -> SVector<f64, M> {
        let (cross, mut sums) = (self.covariance.times(terms.clone()), [0.0; M]);
        for (state, slopes) in terms {
            (0..M).for_each(|row| sums[row] += slopes[row] * cross[row * self.size() + state]);
        }
        sums.map(|sum| sum.max(0.0)).into()
    }

    /// Every variance is finite and not negative.
    pub fn is_sound(&self) -> bool {
        let mut variances = self.covariance.cells().iter().step_by(self.size() + 1);
        variances.all(|variance| (0.0..f64::INFINITY).contains(variance))
    }
}

/// The time update.
impl<const N: usize> Kalman<N> {
    /// Forgets the variances and the correlations of some states, and gives each this sigma.
    pub fn reset<const LEN: usize>(&mut self, states: impl States<LEN>, sd: f64) {
        if let Some(start) = self.index_of(states) {
            self.covariance.clear(start..start + LEN);
            self.span.iter_mut().for_each(|span| span.clear(start..start + LEN));
        }
        self.inflate(states, sd * sd);
    }

    /// Adds independent noise of this variance to each of some states.
    pub fn inflate<const LEN: usize>(&mut self, states: impl States<LEN>, variance: f64) {
        if variance != 0.0 {
            let start = self.index_or_add(states);
            (start..start + LEN).for_each(|it| *self.covariance.get_mut(it, it) += variance);
        }
    }

    /// Adds noise of this covariance to some states.
    pub fn add_noise<const LEN: usize>(
        &mut self,
        states: impl States<LEN>,
        noise: &SMatrix<f64, LEN, LEN>,
    ) {
        let (start, symmetric) = (self.index_or_add(states), (noise + noise.transpose()) / 2.0);
        for (column, cells) in symmetric.data.0.iter().enumerate() {
            for (row, cell) in cells.iter().enumerate() {
                *self.covariance.get_mut(start + row, start + column) += cell;
            }
        }
    }

    /// Replaces the errors of some states by `map` times them.
    pub fn transform<const LEN: usize>(
        &mut self,
        states: impl States<LEN>,
        map: &SMatrix<f64, LEN, LEN>,
    ) {
        self.propagate(states, states, &(map - SMatrix::identity()));
    }

    /// Applies `map` to each aid state that is declared as fixed in the body.
    pub fn transform_body_fixed(&mut self, map: &SMatrix<f64, 3, 3>) {
        let fixed = self.aid_states.iter().filter(|(state, _)| state.is_fixed_in_body);
        for start in Vec::from_iter(fixed.map(|(_, start)| N + start)) {
            self.transform(StateBlock { start }, map);
        }
    }

    /// Adds `change` times the errors of the states `from` to the errors of the states `to`. So
    /// `change` is one block of Φ − I.
    pub fn propagate<const D: usize, const S: usize>(
        &mut self,
        to: impl States<D>,
        from: impl States<S>,
        change: &SMatrix<f64, D, S>,
    ) {
        if let Some(from) = self.index_of(from) {
            let to = self.index_or_add(to);
            propagate(&mut self.covariance, &mut self.span, to, terms(from, change));
        }
    }

    /// Like [`Self::propagate`], but the block of Φ − I is the Jacobian of `by`. That may depend on
    /// both fixed states and aid states.
    pub fn propagate_by<const D: usize>(&mut self, to: StateBlock<D>, by: &Observation<D, N>) {
        let change = jacobian_terms(by, &self.aid_states);
        propagate(&mut self.covariance, &mut self.span, to.start, change);
    }
}

fn propagate<const D: usize>(
    covariance: &mut Covariance,
    span: &mut Option<Box<AdjointSpan>>,
    to: usize,
    change: impl Iterator<Item = Term<D>> + Clone,
) {
    if change.clone().next().is_some() {
        span.iter_mut().for_each(|span| span.propagate(to, change.clone()));
        covariance.propagate(to, change);
    }
}

/// The columns of a matrix that are not zero, numbered from `first`.
fn terms<const M: usize, const S: usize>(
    first: usize,
    matrix: &SMatrix<f64, M, S>,
) -> impl Iterator<Item = Term<M>> + Clone {
    (first..).zip(matrix.data.0.iter().copied()).filter(|(_, column)| *column != [0.0; M])
}

/// The columns of an observation's Jacobian. Those of states that are not in use are left out.
fn jacobian_terms<const M: usize, const N: usize>(
    observation: &Observation<M, N>,
    aid_states: &AidStates,
) -> impl Iterator<Item = Term<M>> + Clone {
    let of_aids = observation.aid_jacobian.iter().filter_map(|column| {
        Some((N + aid_states.find(column.state)? + column.component, column.derivative))
    });
    terms(0, &observation.jacobian).chain(of_aids)
}

/// An observation, compared with the filter.
struct Comparison<const M: usize> {
    jacobian: Vec<Term<M>>,
    /// The innovation, less the part that the errors found so far explain.
    innovation: SVector<f64, M>,
    /// P Hᵀ.
    cross: Vec<f64>,
    /// S.
    spread: SMatrix<f64, M, M>,
}

/// The measurement update.
impl<const N: usize> Kalman<N> {
    fn compare<const M: usize>(&self, observation: &Observation<M, N>) -> Comparison<M> {
        let mut jacobian = Vec::with_capacity(self.size());
        jacobian.extend(jacobian_terms(observation, &self.aid_states));
        let cross = self.covariance.times(jacobian.iter().copied());
        let mut innovation = observation.innovation;
        let mut spread = SMatrix::from_diagonal(&observation.variance);
        for &(state, slopes) in &jacobian {
            let row: [f64; M] = std::array::from_fn(|it| cross[it * self.size() + state]);
            innovation -= SVector::from(slopes) * self.error[state];
            spread += SVector::from(slopes) * SVector::from(row).transpose();
        }
        Comparison { jacobian, innovation, cross, spread }
    }

    /// Whether an observation lies more than `sigmas` from the prediction, by Mahalanobis distance.
    pub fn is_beyond<const M: usize>(&self, observation: &Observation<M, N>, sigmas: f64) -> bool {
        // S is at least R. So what is near by R alone is near, and the costly H P Hᵀ is not needed.
        let innovation = observation.innovation - self.explained(observation);
        if innovation.dot(&innovation.component_div(&observation.variance)) <= sigmas * sigmas {
            return false;
        }
        let factor = self.compare(observation).spread.cholesky();
        factor.is_none_or(|it| innovation.dot(&it.solve(&innovation)) > sigmas * sigmas)
    }

    /// The part of an observation's innovation that the errors found so far explain: H x.
    pub fn explained<const M: usize>(&self, observation: &Observation<M, N>) -> SVector<f64, M> {
        let terms = jacobian_terms(observation, &self.aid_states);
        terms.map(|(state, slopes)| SVector::from(slopes) * self.error[state]).sum()
    }

    /// Fuses an observation, unless it lies more than `gate` sigmas from the prediction.
    pub fn update<const M: usize>(
        &mut self,
        observation: &Observation<M, N>,
        gate: f64,
    ) -> InnovationTest {
        let comparison = self.compare(observation);
        let Comparison { innovation, spread, .. } = comparison;
        let whitening = spread.cholesky().and_then(|factor| {
            factor.l().solve_lower_triangular(&SMatrix::<f64, M, M>::identity())
        });
        let Some(whitening) = whitening else {
            // S is positive definite unless the covariance is broken. `is_sound` will report that.
            self.covariance.cells_mut().fill(f64::NAN);
            return InnovationTest::default();
        };
        let whitened = whitening * innovation;
        let sigmas = whitened.norm();
        let weight = (FULL_WEIGHT_SIGMAS / sigmas).min(1.0);
        let fused = sigmas <= gate;
        if fused {
            self.fuse(&comparison, &(whitening * weight.sqrt()), &(whitened * weight.sqrt()));
        }
        let surprise = sigmas.min(gate).powi(2) * weight.max(FULL_WEIGHT_SIGMAS / gate);
        InnovationTest {
            components: M,
            innovation: innovation.fixed_resize(0.0),
            variance: spread.diagonal().fixed_resize(0.0),
            test_ratio: (sigmas / gate).powi(2),
            fused,
            log_likelihood: whitening.diagonal().product().ln() - surprise / 2.0,
        }
    }

    /// `whitening` is L⁻¹, and `whitened` is the innovation times it. Both hold Huber's weight.
    fn fuse<const M: usize>(
        &mut self,
        Comparison { jacobian, cross, .. }: &Comparison<M>,
        whitening: &SMatrix<f64, M, M>,
        whitened: &SVector<f64, M>,
    ) {
        let mut gain = vec![0.0; cross.len()];
        add_product(&mut gain, cross, terms(0, whitening));
        add_product(&mut self.error, &gain, terms(0, &whitened.transpose()));
        self.covariance.subtract_square::<M>(&gain);
        for column in gain.chunks_exact(self.error.len()) {
            let removed = self.progress.variance_removed.data.0[0].iter_mut();
            removed.zip(&column[..N]).for_each(|(sum, cell)| *sum += cell * cell);
        }
        if let Some(span) = &mut self.span {
            let whiten =
                |&(state, slopes): &Term<M>| (state, (whitening * SVector::from(slopes)).into());
            span.update(jacobian.iter().map(whiten), &gain, whitened);
        }
    }

    /// Corrects the aid states' estimates by the errors found so far. Returns the errors of the
    /// fixed states, for the caller to fold into its own estimates.
    pub fn take_error(&mut self) -> SVector<f64, N> {
        let fixed = SVector::from(std::array::from_fn::<_, N, _>(|state| self.error[..N][state]));
        self.aid_states.correct(&self.error[N..]);
        self.error.fill(0.0);
        self.progress.corrections += fixed;
        fixed
    }

    /// What the updates have done since the last call.
    pub fn take_progress(&mut self) -> Progress<N> {
        std::mem::take(&mut self.progress)
    }

    /// Adds errors by hand, from the state at this index on, as if an update had found them.
    pub fn add_error(&mut self, first: usize, errors: &[f64]) {
        self.error[first..].iter_mut().zip(errors).for_each(|(sum, error)| *sum += error);
    }
}

/// Smoothing.
impl<const N: usize> Kalman<N> {
    /// From now on, collects what later measurements say about the present errors.
    pub fn begin_adjoint_span(&mut self) {
        self.span = Some(Box::new(AdjointSpan::new(self.size())));
    }

    pub fn take_adjoint_span(&mut self) -> Option<Box<AdjointSpan>> {
        self.span.take()
    }

    /// Takes in all later measurements at once.
    pub fn smooth(&mut self, later: &Adjoint) {
        let size = self.size();
        let mut covariance = DMatrixViewMut::from_slice(self.covariance.cells_mut(), size, size);
        DVectorViewMut::from_slice(&mut self.error, size).gemv(
            1.0,
            &covariance,
            &later.vector,
            1.0,
        );
        let learned = &covariance * &later.matrix * &covariance;
        covariance -= learned;
        // Rounding can make a variance negative, if it has shrunk by many powers of ten.
        (0..size).for_each(|state| covariance[(state, state)] = covariance[(state, state)].abs());
    }
}
