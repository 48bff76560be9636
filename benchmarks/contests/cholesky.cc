#include "common/cholesky.h"
#include "contest.h"
#include "cpd/als.h"

#include <Eigen/Cholesky>

using namespace contest;

template <typename Scalar>
void compare(const std::string& kind, Index size, Index count, bool must_lead)
{
    using Matrix = Eigen::MatrixX<Scalar>;
    const Matrix root = Matrix::Random(size, 2 * size);
    const bool is_inverse = count == size;
    Matrix right = Matrix::Random(size, count);
    if (is_inverse)
        right.setIdentity();
    const Matrix matrix = root.lazyProduct(root.adjoint());
    Matrix factors, ours, theirs;
    const auto by_eigen = [&](bool by_column) {
        factors = matrix, theirs = right;
        const Eigen::LLT<Eigen::Ref<Matrix>> in_place(factors);
        if (!by_column)
            return in_place.solveInPlace(theirs);
        for (Index column = 0; column < count; ++column)
            in_place.solveInPlace(theirs.col(column));
    };
    report(
        "Cholesky " + kind + (is_inverse ? " inverse of " : " solution of ") + shape(size, count),
        [&] {
            factors = matrix, ours = right;
            risce::common::solve_positive({factors.data(), size}, {ours.data(), size}, size, count);
        },
        "Eigen's LLT", {[&] { by_eigen(false); }, [&] { by_eigen(true); }},
        [&] { return gap(ours, theirs); }, must_lead);
}

// Eigen is spared the search for columns that depend on others, which its LLT cannot leave out.
void compare_for_als(Index rows, Index rank)
{
    using Matrix = Eigen::MatrixXcd;
    const Matrix root = Matrix::Random(rank, 2 * rank), x = Matrix::Random(rows, rank);
    const Matrix gram = root.lazyProduct(root.adjoint());
    Matrix factors, ours, theirs, adjoint;
    const auto by_eigen = [&] {
        factors = gram, adjoint = x.adjoint();
        Eigen::LLT<Eigen::Ref<Matrix>>(factors).solveInPlace(adjoint);
        theirs = adjoint.adjoint();
    };
    report(
        "Cholesky solution for a factor of " + shape(rows, rank) + " in ALS",
        [&] { risce::cpd::divide_by_gram(ours = x, factors = gram); }, "Eigen's LLT", {by_eigen},
        [&] { return gap(ours, theirs); });
}

int main()
{
    for (const bool is_inverse : {false, true})
        for (const Index size : {30, 63, 130})
            compare<double>("real", size, is_inverse ? size : 1, !is_inverse && size < 100);
    for (const Index size : {3, 12})
        compare<std::complex<double>>("complex", size, 1, true);
    compare<std::complex<double>>("complex", 2, 2, true);
    compare_for_als(16, 9);
}
