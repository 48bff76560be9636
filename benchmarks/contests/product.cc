#include "common/product.h"
#include "contest.h"

using namespace contest;

template <typename Real>
void compare(const std::string& user, Index rows, Index depth, Index columns)
{
    using Matrix = Eigen::MatrixX<std::complex<Real>>;
    const Matrix left = Matrix::Random(rows, depth), right = Matrix::Random(depth, columns);
    Matrix ours(rows, columns), theirs(rows, columns);
    const risce::common::Operands<Real> operands{
        {left.data(), rows}, {right.data(), depth}, {ours.data(), rows}, rows, depth, columns};
    report(
        "Product of " + shape(rows, depth) + " and " + shape(depth, columns) + ", " + user,
        [&] { multiply(operands); }, "Eigen",
        {[&] { theirs.noalias() = left * right; }, [&] { theirs = left.lazyProduct(right); }},
        [&] { return gap(ours, theirs); });
}

int main()
{
    compare<float>("for the estimator", 512, 16, 18);
    compare<float>("for the estimator", 16, 256, 27);
    compare<float>("for the estimator", 32, 1600, 160);
    compare<float>("for the estimator", 64, 32, 64);
    compare<double>("in double precision for ALS", 256, 16, 9);
    compare<double>("in double precision for a surface", 16, 16, 9);
}
