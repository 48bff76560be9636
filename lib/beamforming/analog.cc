#include "analog.h"

namespace risce::beamforming
{
namespace
{

using Columns = Eigen::MatrixXcd;

// The share of a column's power that must lie outside the others' span. Any closer, and the
// baseband weights would have to be large and cancel.
constexpr double least_novelty = 1e-4;

void project_out(const Eigen::Ref<const Vector>& unit, Eigen::Ref<Columns> columns)
{
    for (Index c = 0; c < columns.cols(); ++c)
        columns.col(c) -= unit.dot(columns.col(c)) * unit;
}

// Modified Gram–Schmidt on the first `count` columns; the rest lose their part in that span.
void orthonormalise(Columns& columns, Index count)
{
    for (Index c = 0; c < count; ++c) {
        columns.col(c) *= 1 / columns.col(c).norm();
        project_out(columns.col(c), columns.rightCols(columns.cols() - c - 1));
    }
}

Columns phases_of(const Columns& directions, const Vector& states)
{
    return directions.unaryExpr([&](Complex entry) { return aligned_state(entry, states); });
}

// A vector orthogonal to `basis`. Its phases, even in one bit, stay clear of that span.
Vector fresh_direction(const Eigen::Ref<const Columns>& basis)
{
    Index least_used = 0;
    basis.cwiseAbs2().rowwise().sum().minCoeff(&least_used);
    Vector direction = Vector::Unit(basis.rows(), least_used);
    for (Index c = 0; c < basis.cols(); ++c)
        project_out(basis.col(c), direction);
    return direction;
}

// Orthogonal least squares: each column is the candidate that adds most of the target.
Columns choose_columns(Columns target, const Columns& candidates, Index n_chains,
                       const Vector& states)
{
    const Index n = target.rows();
    Columns rf(n, n_chains), basis(n, n_chains), novel = candidates;
    for (Index chain = 0; chain < n_chains; ++chain) {
        Index best = -1;
        double best_gain = -1;
        for (Index c = 0; c < novel.cols(); ++c) {
            const double novelty = novel.col(c).squaredNorm();
            if (novelty < least_novelty * n)
                continue;
            const double gain = target.adjoint().lazyProduct(novel.col(c)).squaredNorm() / novelty;
            if (gain > best_gain) {
                best = c;
                best_gain = gain;
            }
        }
        if (best >= 0)
            rf.col(chain) = candidates.col(best);
        else
            rf.col(chain) = phases_of(fresh_direction(basis.leftCols(chain)), states);
        basis.col(chain) = rf.col(chain);
        for (Index c = 0; c < chain; ++c)
            project_out(basis.col(c), basis.col(chain));
        basis.col(chain) *= 1 / basis.col(chain).norm();
        project_out(basis.col(chain), novel);
        project_out(basis.col(chain), target);
    }
    return rf;
}

// With the other columns' span Q taken out of the target T, column x adds ‖Tᴴx‖² / (N − ‖Qᴴx‖²).
// Each entry takes one Dinkelbach step on that ratio, which never lowers it. Returns the rise.
double improve_column(Columns& rf, Index chain, const Columns& target, const Vector& states)
{
    const Index n = rf.rows(), n_others = rf.cols() - 1, width = target.cols();
    Columns both(n, n_others + width);
    both << rf.leftCols(chain), rf.rightCols(n_others - chain), target;
    orthonormalise(both, n_others);
    const Columns by_entry = both.adjoint();

    Vector seen = by_entry.lazyProduct(rf.col(chain)), rest, next;
    const auto novelty = [&](const Vector& v) { return n - v.head(n_others).squaredNorm(); };
    const auto gain = [&](const Vector& v) { return v.tail(width).squaredNorm() / novelty(v); };
    const double before = gain(seen);
    double reached = before;
    for (Index i = 0; i < n; ++i) {
        const auto entry = by_entry.col(i);
        rest = seen - rf(i, chain) * entry;
        const Complex pull = entry.tail(width).dot(rest.tail(width)) +
                             reached * entry.head(n_others).dot(rest.head(n_others));
        const Complex state = aligned_state(pull, states);
        next = rest + state * entry;
        if (novelty(next) >= least_novelty * n && gain(next) > reached) {
            rf(i, chain) = state;
            seen.swap(next);
            reached = gain(seen);
        }
    }
    return reached - before;
}

// The QR decomposition of `rf`, with the triangle inverted.
AnalogStage with_basis(const Columns& rf)
{
    Columns basis = rf, to_basis = Columns::Identity(rf.cols(), rf.cols());
    for (Index c = 0; c < rf.cols(); ++c) {
        for (int pass = 0; pass < 2; ++pass) // The second removes what rounding left.
            for (Index earlier = 0; earlier < c; ++earlier) {
                const Complex overlap = basis.col(earlier).dot(basis.col(c));
                basis.col(c) -= overlap * basis.col(earlier);
                to_basis.col(c) -= overlap * to_basis.col(earlier);
            }
        const double scale = 1 / basis.col(c).norm();
        basis.col(c) *= scale;
        to_basis.col(c) *= scale;
    }
    return {rf, basis, to_basis};
}

} // namespace

AnalogStage fit_analog(const Matrix& target, const Matrix& candidates, Index n_chains,
                       const Vector& states, int max_sweeps, double tolerance)
{
    const Columns wanted = target;
    Columns rf = choose_columns(wanted, phases_of(candidates, states), n_chains, states);
    for (int sweep = 0; sweep < max_sweeps; ++sweep) {
        double rise = 0;
        for (Index chain = 0; chain < n_chains; ++chain)
            rise += improve_column(rf, chain, wanted, states);
        if (rise <= tolerance * wanted.squaredNorm())
            break;
    }
    return with_basis(rf);
}

} // namespace risce::beamforming
