#include "climb.h"

#include <algorithm>
#include <limits>

namespace risce::beamforming
{
namespace
{

struct Move {
    Index element;
    Complex state;
    double promise; // The change of rate, to first order.
};

// Each element's best other state. All that promise a gain, and at least `n_sorted`, come in order.
std::vector<Move> best_moves(const Vector& pattern, const Vector& pull, const Vector& states,
                             Index n_sorted)
{
    std::vector<Move> moves(pattern.size());
    Index n_promising = 0;
    for (Index m = 0; m < pattern.size(); ++m) {
        Move best{m, pattern[m], std::numeric_limits<double>::lowest()};
        for (const Complex state : states) {
            const double promise = (pull[m] * (state - pattern[m])).real();
            if (promise > best.promise && state != pattern[m])
                best = {m, state, promise};
        }
        moves[m] = best;
        n_promising += best.promise > 0;
    }
    const Index count = std::min(std::max(n_promising, n_sorted), pattern.size());
    std::partial_sort(moves.begin(), moves.begin() + count, moves.end(),
                      [](const Move& a, const Move& b) { return a.promise > b.promise; });
    moves.resize(count);
    return moves;
}

} // namespace

double climb_states(const Link& link, const Surface& surface, Vector& pattern, const Vector& states,
                    int max_steps, Index n_trials)
{
    for (Complex& element : pattern)
        if (!(states.array() == element).any())
            element = aligned_state(element, states);
    Vector slope, trial_slope;
    double rate = link.rate(surface.gains(pattern), slope);

    const auto try_moves = [&](const Move* first, Index count) {
        Vector trial = pattern;
        for (const Move* move = first; move != first + count; ++move)
            trial[move->element] = move->state;
        const double reached = link.rate(surface.gains(trial), trial_slope);
        if (reached <= rate * (1 + 1e-12))
            return false;
        rate = reached;
        pattern.swap(trial);
        slope.swap(trial_slope);
        return true;
    };

    Index batch = pattern.size();
    bool moved = true;
    for (int n_steps = 0; moved && n_steps < max_steps; ++n_steps) {
        const auto moves = best_moves(pattern, surface.per_element(slope), states, n_trials);
        const Index n_promising = std::count_if(moves.begin(), moves.end(),
                                                [](const Move& move) { return move.promise > 0; });
        batch = std::min(2 * batch + 2, n_promising);
        while (batch > 1 && !try_moves(moves.data(), batch))
            batch /= 3;
        moved = batch > 1;
        for (Index i = 0; !moved && i < std::min(n_trials, pattern.size()); ++i)
            moved = try_moves(&moves[i], 1);
    }
    return rate;
}

} // namespace risce::beamforming
