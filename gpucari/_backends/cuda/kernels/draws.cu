// Drawing labels from a recipe. recipes.py defines the draws.

__device__ inline u64 word(u64 key, u64 counter) {
    u64 z = key + (counter + 1) * 0x9e3779b97f4a7c15ull;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ull;
    z = (z ^ z >> 27) * 0x94d049bb133111ebull;
    return z ^ z >> 31;
}

__device__ inline i64 below(u64 drawn, i64 bound) { return __umul64hi(drawn, bound); }

#define DRAW_PARAMETERS i64 key, const i64 *members, i64 n, i64 k, Code *codes

// A warp a member. `hits` has a bit for each of its items.
template <class Code>
KERNEL draw_perturbed(i64 rows, i64 team_size, DRAW_PARAMETERS, const Code* start,
                      const i64* redrawn, unsigned* hits) {
    const i64 words = (n + WARP - 1) / WARP;
    for_each_team(rows, team_size, [&](i64 row, Team lanes) {
        const u64 own = word(key, members[row]);
        const auto label = [&](i64 item) { return (Code)below(word(own, 2 * item + 1), k); };
        const bool most = 2 * redrawn[row] > n;
        Code* const out = codes + row * n;
        unsigned* const hit = hits + row * words;
        for (i64 i = lanes.rank; i < words; i += WARP) hit[i] = 0;
        for (i64 i = lanes.rank; i < n; i += WARP) out[i] = most ? label(i) : start[i];
        __syncwarp();
        // A round of no more draws than are lacking cannot hit too many.
        for (i64 used = 0, lacking = most ? n - redrawn[row] : redrawn[row]; lacking;) {
            bool fresh = false;
            if (lanes.rank < lacking) {
                const i64 item = below(word(own, 2 * (used + lanes.rank)), n);
                const unsigned bit = 1u << item % WARP;
                fresh = !(atomicOr(hit + item / WARP, bit) & bit);
                if (fresh) out[item] = most ? start[item] : label(item);
            }
            used += lesser(lacking, (i64)WARP);
            lacking -= __popc(__ballot_sync(ALL_LANES, fresh));
        }
    });
}

template <class Code>
KERNEL draw_independent(i64 rows, i64 team_size, DRAW_PARAMETERS, const u64* thresholds) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const u64 own = word(key, members[row]);
        for (i64 item = team.rank; item < n; item += team.size) {
            const u64 drawn = word(own, item);
            i64 label = thresholds ? 0 : below(drawn, k);
            for (i64 width = thresholds ? k : 1; width > 1; width -= width / 2)
                if (thresholds[label + width / 2 - 1] <= drawn >> 1) label += width / 2;
            codes[row * n + item] = label;
        }
    });
}

// A thread a member: each step needs the last.
template <class Code>
KERNEL draw_shuffled(i64 rows, i64 team_size, DRAW_PARAMETERS, const Code* start) {
    for_each_team(rows, team_size, [&](i64 row, Team) {
        const u64 own = word(key, members[row]);
        Code* const out = codes + row * n;
        for (i64 item = 0; item < n; ++item) {
            const i64 target = below(word(own, item), item + 1);
            out[item] = out[target];
            out[target] = start[item];
        }
    });
}

// A warp takes a run of members. One that closely follows the last is made from it. For any other,
// the lanes look back until every item's last move is found, and note it in `latest`.
template <class Code>
KERNEL draw_walk(i64 runs, i64 team_size, DRAW_PARAMETERS, const Code* start, i64 rows, i64 axis,
                 i64 moves, i64* latest) {
    const auto moves_at = [&](i64 step) { return moves >> (word(key, STEP_WORDS * step) >> 63) & 1; };
    const auto drawn = [&](i64 step, int part) { return word(key, STEP_WORDS * step + 2 * axis + part); };
    for_each_team(runs, team_size, [&](i64 run, Team lanes) {
        i64* const last = latest + run * n;  // the complement of a step, or 0
        for (i64 row = run * WALK_RUN; row < lesser(rows, (run + 1) * WALK_RUN); ++row) {
            Code* const out = codes + row * n;
            const i64 now = members[row], gap = row % WALK_RUN ? now - members[row - 1] : -1;
            if (gap >= 0 && gap <= n / WARP + WARP) {
                for (i64 i = lanes.rank; i < n; i += WARP) out[i] = out[i - n];
                __syncwarp();
                for (i64 step = now - gap + 1; step <= now && !lanes.rank; ++step)
                    if (moves_at(step)) out[below(drawn(step, 1), n)] = below(drawn(step, 2), k);
            } else {
                for (i64 i = lanes.rank; i < n; i += WARP) last[i] = 0;
                __syncwarp();
                for (i64 top = now, lacking = moves ? n : 0; top >= 0 && lacking; top -= WARP) {
                    const i64 step = top - lanes.rank;
                    const bool fresh = step >= 0 && moves_at(step) &&
                                       !atomicMin(last + below(drawn(step, 1), n), ~step);
                    lacking -= __popc(__ballot_sync(ALL_LANES, fresh));
                }
                __syncwarp();
                for (i64 i = lanes.rank; i < n; i += WARP)
                    out[i] = last[i] ? (Code)below(drawn(~last[i], 2), k) : start[i];
            }
            __syncwarp();
        }
    });
}
