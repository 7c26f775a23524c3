// Drawing labels from a recipe. recipes.py defines the draws.

__device__ inline u64 word(u64 key, u64 counter) {
    u64 z = key + (counter + 1) * 0x9e3779b97f4a7c15ull;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9ull;
    z = (z ^ z >> 27) * 0x94d049bb133111ebull;
    return z ^ z >> 31;
}

__device__ inline u32 below(u64 drawn, u32 bound) {
    return ((drawn >> 32) * bound + ((drawn & 0xffffffff) * bound >> 32)) >> 32;
}

// Numbers that step evenly are worked out here. Only others are `listed` by the host.
#define SEQUENCE_PARAMETERS(x) i64 x##_first, i64 x##_step, const i64 *x##_listed
#define AT(x, row) (x##_listed ? x##_listed[row] : x##_first + (row) * x##_step)
#define DRAW_PARAMETERS i64 key, SEQUENCE_PARAMETERS(members), SEQUENCE_PARAMETERS(redrawn), i64 clusters

// A warp picks `lacking` distinct items, sets their bits in `hits`, and visits each once.
template <class Visit>
__device__ inline void pick_items(u64 own, u32 n, int lacking, u32* hits, Visit visit) {
#pragma unroll 1
    for (int i = lane(); i < (n + WARP - 1) / WARP; i += WARP) hits[i] = 0;
    __syncwarp();
    // A round of no more draws than are lacking cannot hit too many.
#pragma unroll 1
    for (u32 draw = lane(); lacking;) {
        bool fresh = false;
        if (lane() < lacking) {
            const u32 item = below(word(own, 2ull * draw), n), bit = 1u << item % WARP;
            fresh = !(atomicOr(hits + item / WARP, bit) & bit);
            if (fresh) visit(item);
        }
        draw += lesser(lacking, WARP);
        lacking -= __popc(__ballot_sync(ALL_LANES, fresh));
    }
    __syncwarp();
}

// A warp visits each item that a perturbed copy redraws, with its new label.
template <class Visit>
__device__ inline void for_each_redrawn(u64 own, u32 n, u32 k, u32 redrawn, u32* hits, Visit visit) {
    const auto redraw = [&](u32 item) { visit(item, below(word(own, 2 * item + 1), k)); };
    if (2 * redrawn <= n) return pick_items(own, n, redrawn, hits, redraw);
    pick_items(own, n, n - redrawn, hits, [](u32) {});  // those that stay
    for (u32 item = lane(); item < n; item += WARP)
        if (!(hits[item / WARP] >> lane() & 1)) redraw(item);
    __syncwarp();
}

// Counts perturbed copies against one reference as they are drawn, and never writes their labels.
// A copy's table starts as that of the unperturbed start, and each redrawn item moves from one cell
// to another. After that table's `room` words, `start` has a word for each item: its cell's place, and
// in the high half the place that it would have with the label 0. Each further label lies `step` on.
//
// A warp draws `batch` copies. It reduces a PACKED table after each. Small tables are kept until the
// end instead, when a lane reduces each. `warp_room` is for its tables and for a bit for each item.
template <bool PACKED, int NEEDED>
KERNEL count_perturbed(i64 jobs, i64 team_size, DRAW_PARAMETERS, const u32* start, i64 step, i64 batch,
                       i64 warp_room, PACKED_PARAMETERS, OUTPUT_PARAMETERS) {
    const int first_word = threadIdx.x / WARP * (int)warp_room;
    int* const own_tables = (int*)shared_memory + first_word;
    u32* const hits = (u32*)own_tables + (PACKED ? 1 : (int)batch) * (int)room;
    const auto move_items = [&](i64 copy, int* table) {
        const auto add = [&](u32 place, int change) {
            if (PACKED) add_to_half(table, place, change);
            else atomicAdd(table + place, change);
        };
        const u64 own = word(key, AT(members, copy));
        for_each_redrawn(own, n, clusters, AT(redrawn, copy), hits, [&](u32 item, u32 label) {
            const u32 places = (start + room)[item];
            add(places & 0xffff, -1);
            add((places >> 16) + label * (u32)step, 1);
        });
    };
    for_each_team(jobs, WARP, [&](i64 job, Team warp) {
        const i64 first = job * batch;
        const int count = lesser(batch, pairs - first);
        if constexpr (PACKED) {
            PackedTable<WARP, NEEDED> table{first_word, PACKED_SHAPE, warp, step == 1};
#pragma unroll 1
            for (int number = 0; number < count; ++number) {
                table.reset([&](int i) { return ((const Vector*)start)[i]; });
                move_items(first + number, own_tables);
                table.finish(first + number, OUTPUT);
            }
        } else {
            const int cells = k * l;
#pragma unroll 1
            for (int number = 0; number < count; ++number) {
                int* const table = own_tables + number * (int)room;
#pragma unroll 1
                for (int cell = lane(); cell < cells; cell += WARP) table[cell] = start[cell];
                move_items(first + number, table);
            }
            const Table<int> table{own_tables + lane() * (int)room, cells, (int)k, (int)l};
            if (lane() < count) OUTPUT.finish_complete<NEEDED>(first + lane(), table);
            __syncwarp();
        }
    });
}

// A warp a member. `hits` has a bit for each of its items.
template <class Code>
KERNEL draw_perturbed(i64 rows, i64 team_size, DRAW_PARAMETERS, i64 n, Code* codes,
                      const Code* start, u32* hits) {
    for_each_team(rows, WARP, [&](i64 row, Team) {
        Code* const out = codes + row * n;
        for (i64 i = lane(); i < n; i += WARP) out[i] = start[i];
        for_each_redrawn(word(key, AT(members, row)), n, clusters, AT(redrawn, row),
                         hits + row * ((n + WARP - 1) / WARP), [&](u32 item, u32 label) { out[item] = label; });
    });
}

template <class Code>
KERNEL draw_independent(i64 rows, i64 team_size, DRAW_PARAMETERS, i64 n, Code* codes,
                        const u64* thresholds) {
    for_each_team(rows, team_size, [&](i64 row, Team team) {
        const u64 own = word(key, AT(members, row));
        for (i64 item = team.rank; item < n; item += team.size) {
            const u64 drawn = word(own, item);
            i64 label = thresholds ? 0 : below(drawn, clusters);
            for (i64 width = thresholds ? clusters : 1; width > 1; width -= width / 2)
                if (thresholds[label + width / 2 - 1] <= drawn >> 1) label += width / 2;
            codes[row * n + item] = label;
        }
    });
}

// A thread a member: each step needs the last.
template <class Code>
KERNEL draw_shuffled(i64 rows, i64 team_size, DRAW_PARAMETERS, i64 n, Code* codes, const Code* start) {
    for_each_team(rows, team_size, [&](i64 row, Team) {
        const u64 own = word(key, AT(members, row));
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
KERNEL draw_walk(i64 runs, i64 team_size, DRAW_PARAMETERS, i64 n, Code* codes, const Code* start,
                 i64 rows, i64 axis, i64 moves, i64* latest) {
    const auto moves_at = [&](i64 step) { return moves >> (word(key, STEP_WORDS * step) >> 63) & 1; };
    const auto drawn = [&](i64 step, int part) { return word(key, STEP_WORDS * step + 2 * axis + part); };
    for_each_team(runs, team_size, [&](i64 run, Team lanes) {
        i64* const last = latest + run * n;  // the complement of a step, or 0
        for (i64 row = run * WALK_RUN; row < lesser(rows, (run + 1) * WALK_RUN); ++row) {
            Code* const out = codes + row * n;
            const i64 now = AT(members, row), gap = row % WALK_RUN ? now - AT(members, row - 1) : -1;
            if (gap >= 0 && gap <= n / WARP + WARP) {
                for (i64 i = lanes.rank; i < n; i += WARP) out[i] = out[i - n];
                __syncwarp();
                for (i64 step = now - gap + 1; step <= now && !lanes.rank; ++step)
                    if (moves_at(step)) out[below(drawn(step, 1), n)] = below(drawn(step, 2), clusters);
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
                    out[i] = last[i] ? (Code)below(drawn(~last[i], 2), clusters) : start[i];
            }
            __syncwarp();
        }
    });
}
