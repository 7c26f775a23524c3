// A table of more than a few clusters in shared memory, and how it becomes a pair's record.
//
// It counts fewer than PACKED_ITEMS items, so two neighbouring cells share a word. That halves both
// the memory, which limits how many warps can run at once, and the work of adding up the table.

// Multiplies the two halves of a word by the `first` of some bytes and the next, and adds both products
// to `sum`. `first` is 0 or 2. That is one instruction from sm_61 on.
__device__ inline u32 dot(u32 halves, u32 bytes, int first, u32 sum) {
#if __CUDA_ARCH__ < 610
    return sum + (halves & 0xffff) * (u8)(bytes >> 8 * first) + (halves >> 16) * (u8)(bytes >> (8 * first + 8));
#else
    return first ? __dp2a_hi(halves, bytes, sum) : __dp2a_lo(halves, bytes, sum);
#endif
}

// Adds to a cell, whose `place` is its row times twice the table's width, plus its column. A cell that
// falls below 0 for a moment borrows from its neighbour, and pays that back.
__device__ inline void add_to_half(int* words, u32 place, int change) {
    atomicAdd(words + place / 2, change * (1 << place % 2 * 16));
}

// What a thread has added up of some cells, or of some clusters' sizes.
template <bool ENTROPIES>
struct Sums {
    u32 squares = 0, occupied = 0;
    FixedSum entropy;

    __device__ void include(u32 count, Terms terms, u32 times = 1) {
        squares += times * count * count;
        occupied += count > 0;
        if (!ENTROPIES) return;
        FixedSum term;
        terms.add_entropy(count, term);
        entropy.high += times * term.high;
        entropy.low += times * term.low;
    }
};

// A TEAM, which is a warp or a block, owns `room` words. They hold k rows of `width` words, and then,
// if more than entropies are NEEDED, a word for each row to be claimed by, and the clusters' sizes.
template <int TEAM, int NEEDED>
struct PackedTable {
    static constexpr bool ENTROPIES = NEEDED & NEEDS_ENTROPIES;
    static constexpr bool KEEPS_SIZES = NEEDED & (NEEDS_SWAPS | FROM_TABLES);
    static constexpr int GROUP = 8;
    using OwnSums = Sums<ENTROPIES>;

    int first_word, room, k, l, width;
    Team team;
    // A lone reference has the same sizes in every pair, so its sums are taken once.
    bool rows_are_shared, rows_are_known = false;
    OwnSums rows;

    __device__ int* words() const { return (int*)shared_memory + first_word; }
    __device__ int* claims() const { return words() + k * width; }
    __device__ int* sizes_a() const { return claims() + k; }
    __device__ int* sizes_b() const { return sizes_a() + k; }
    __device__ u32 at(int row, int column) const {
        return (u32)words()[row * width + column / 2] >> column % 2 * 16 & 0xffff;
    }

    // Sets all the words, four at a time, to what `initial` gives.
    template <class Initial>
    __device__ void reset(Initial initial) const {
        Vector* vector = shared_memory + first_word / 4 + team.rank;
        team.sync();
#pragma unroll 1
        for (int i = team.rank; i < room / 4; i += 4 * TEAM, vector += 4 * TEAM)
#pragma unroll
            for (int j = 0; j < 4 * TEAM && j < room / 4 - i; j += TEAM) vector[j] = initial(i + j);
        team.sync();
    }

    // Counts four items, whose rows and columns are the bytes of two words.
    __device__ void add_four(u32 rows, u32 columns) const {
        const u32 evens = columns & 0xfe * EACH_BYTE, odds = columns & EACH_BYTE;
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            // With a row beside its column, one product gives their word's offset in bytes.
            const u32 places = __byte_perm(rows, evens, i < 2 ? 0x5140 : 0x7362);
            const u32 offset = dot(4 * width | 2 << 16, places, i % 2 * 2, 4 * first_word);
            const int change = dot(0xffff << i % 2 * 16, odds, i & 2, 1);  // 1, or 1 << 16
            atomicAdd((int*)((char*)shared_memory + offset), change);
        }
    }

    // Shows `visit` one column of words, from the row `top` up to `bottom`. It gets them in groups,
    // whose loads wait together, with each group's first row and its length.
    template <class Visit>
    __device__ void for_each_group(int word_column, int top, int bottom, Visit visit) const {
        const int* word = words() + top * width + word_column;
        int row = top;
        const auto read = [&](int length) {
            u32 group[GROUP];
#pragma unroll
            for (int i = 0; i < GROUP && i < length; ++i, word += width) group[i] = *word;
            visit(row, group, length);
            row += length;
        };
#pragma unroll 1
        while (row + GROUP <= bottom) read(GROUP);
        // Every length is known to the compiler, so no group has to test it.
        if ((bottom - top) & 4) read(4);
        if ((bottom - top) & 2) read(2);
        if ((bottom - top) & 1) read(1);
    }

    // Shows `visit` each cell's number in a dense table, its row and column, and its count.
    template <class Visit>
    __device__ void for_each_cell(Visit visit) const {
        const u64 inverse = 0xffffffffu / l + 1ull;  // a product is far quicker than a division
#pragma unroll 2
        for (int cell = team.rank; cell < k * l; cell += TEAM) {
            const int row = cell * inverse >> 32, column = cell - row * l;
            visit(cell, row, column, at(row, column));
        }
    }

    // Adds the squares of two columns' cells, and returns their sizes in the halves of a word.
    __device__ u32 sum_squares(int word_column, OwnSums& cells) const {
        // A square is the cell times its low byte, plus 256 times the cell times its high byte.
        u32 sizes = 0, low = 0, high = 0;
        for_each_group(word_column, 0, k, [&](int, const u32* group, int length) {
#pragma unroll
            for (int i = 0; i < GROUP && i < length; ++i) {
                const u32 bytes = __byte_perm(group[i], group[i], 0x3120);
                low = dot(group[i], bytes, 0, low);
                high = dot(group[i], bytes, 2, high);
                sizes += group[i];
            }
        });
        cells.squares += low + 256 * high;
        return sizes;
    }

    // The same with the cells' entropy. Each term takes a look-up, but most cells are below 4. So
    // those are only tallied, and the words with a larger cell are noted in a mask for a second visit.
    __device__ u32 sum_entropies(int word_column, Terms terms, OwnSums& cells) const {
        constexpr u32 LOW_BITS = 0x55555555;
        constexpr int BAND = 64;  // the rows of one mask
        u32 sizes = 0, odd = 0, above_one = 0, threes = 0;
#pragma unroll 1
        for (int top = 0; top < k; top += BAND) {
            u64 large_rows = 0;
            for_each_group(word_column, top, lesser(top + BAND, k), [&](int row, const u32* group, int length) {
                u32 large = 0, small_cells = 0;  // the second has two bits for each cell of the group
#pragma unroll
                for (int i = 0; i < GROUP && i < length; ++i) {
                    if (group[i] & 0xfffcfffc) large |= 1 << i;
                    else small_cells += group[i] << 2 * i;
                    sizes += group[i];
                }
                odd += __popc(small_cells & LOW_BITS);
                above_one += __popc(small_cells & ~LOW_BITS);
                threes += __popc(small_cells & small_cells >> 1 & LOW_BITS);
                large_rows |= (u64)large << (row - top);
            });
#pragma unroll 1
            for (; large_rows; large_rows &= large_rows - 1) {
                const int row = top + __popcll(~large_rows & (large_rows - 1));
                const u32 halves = words()[row * width + word_column];
                cells.include(halves & 0xffff, terms);
                cells.include(halves >> 16, terms);
            }
        }
        cells.include(1, terms, odd - threes);
        cells.include(2, terms, above_one - threes);
        cells.include(3, terms, threes);
        return sizes;
    }

    __device__ void sum_rows(Terms terms) {
        rows = {};
#pragma unroll 1
        for (int row = team.rank; row < k; row += TEAM) {
            u32 halves = 0;
#pragma unroll 4
            for (int i = 0; i < width; ++i) halves += words()[row * width + i];
            const u32 size = (halves + (halves >> 16)) & 0xffff;
            rows.include(size, terms);
            if (KEEPS_SIZES) sizes_a()[row] = size;
        }
    }

    // Empties the first row and column, where the items to drop are, and returns how many those were.
    __device__ int drop_first() const {
        int dropped = 0;  // every warp counts them all
        for (int row = lane() + 1; row < k; row += WARP) dropped += at(row, 0);
        for (int column = lane(); column < l; column += WARP) dropped += at(0, column);
        dropped = warp_sum(dropped);
        team.sync();
        for (int row = team.rank + 1; row < k; row += TEAM) words()[row * width] &= ~0xffff;
        team.clear(words(), width);
        team.sync();
        return dropped;
    }

    // If the columns' largest cells all lie in different rows, they are the best matching. Records it
    // then, and returns whether that was so.
    __device__ bool match_evidently(Record record) const {
        int matched = 0;
        bool clash = false;
#pragma unroll 1
        for (int word_column = team.rank; word_column < width; word_column += TEAM) {
            u32 largest[2] = {};  // each holds a count in its high half, and that cell's row in the low
            for_each_group(word_column, 0, k, [&](int row, const u32* group, int length) {
#pragma unroll
                for (int i = 0; i < GROUP && i < length; ++i) {
                    largest[0] = greater(largest[0], __byte_perm(row + i, group[i], 0x5410));
                    largest[1] = greater(largest[1], __byte_perm(row + i, group[i], 0x7610));
                }
            });
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                matched += largest[half] >> 16;
                if (largest[half] >> 16) clash |= atomicAdd(claims() + (largest[half] & 0xffff), 1) > 0;
            }
        }
        if (team.any(clash)) return false;
        record.add(MATCHED, matched);
        return true;
    }

    // Turns the table into its pair's record. A table that counts only a part of its pair is added to
    // the pair's table in global memory instead.
    __device__ void finish(i64 pair, Output output) {
        int* const global_table = output.tables + pair * (k * l + k + l);
        if constexpr (NEEDED & IN_PARTS) {
            for_each_cell([&](int cell, int, int, int count) {
                if (count) atomicAdd(global_table + cell, count);
            });
            return;
        }
        const int kept = NEEDED & NEEDS_DROPS ? output.n - drop_first() : output.n;
        const Terms terms{output.known, kept, !(NEEDED & NEEDS_DROPS) || kept == output.n, PACKED_ITEMS};
        const Record record{output.records + pair, output.pairs, team, TEAM == WARP};
        if (!rows_are_known) sum_rows(terms);
        rows_are_known = rows_are_shared && !KEEPS_SIZES && !(NEEDED & NEEDS_DROPS);

        OwnSums cells, columns;
#pragma unroll 1
        for (int word_column = team.rank; word_column < width; word_column += TEAM) {
            const u32 sizes = ENTROPIES ? sum_entropies(word_column, terms, cells) : sum_squares(word_column, cells);
#pragma unroll
            for (int half = 0; half < 2; ++half) {
                const u32 size = sizes >> 16 * half & 0xffff;
                columns.include(size, terms);
                if (KEEPS_SIZES && 2 * word_column + half < l) sizes_b()[2 * word_column + half] = size;
            }
        }
        // Both lists are in the order of the record's fields.
        u32 counts[] = {team.rank ? 0u : kept, cells.squares, rows.squares,
                        columns.squares,       rows.occupied, columns.occupied};
        record.add_consecutive(ITEMS, counts);
        if (ENTROPIES) {
            i64 entropies[] = {cells.entropy.high, cells.entropy.low,    rows.entropy.high,
                               rows.entropy.low,   columns.entropy.high, columns.entropy.low};
            record.add_consecutive(ENTROPY, entropies);
        }
        if (!KEEPS_SIZES) return;

        team.sync();
        if (NEEDED & NEEDS_SWAPS) {
            FixedSum loss;
            for_each_cell([&](int, int row, int column, int count) {
                if (count) loss.add(terms.swap(count, sizes_a()[row], sizes_b()[column]));
            });
            record.add(SWAP_LOSS, loss);
        }
        const bool needs_matching = NEEDED & NEEDS_MATCHING && !match_evidently(record);
        if (needs_matching || NEEDED & NEEDS_MAJORITIES)
            for_each_cell([&](int cell, int, int, int count) { global_table[cell] = count; });
        if (NEEDED & FROM_TABLES)
            for (int i = team.rank; i < k + l; i += TEAM) global_table[k * l + i] = sizes_a()[i];
    }
};

// Further fields need more registers than six resident blocks would leave.
__device__ constexpr int resident_blocks(int needed) {
    if (needed == 0 || needed == IN_PARTS) return 6;
    return needed == NEEDS_ENTROPIES ? 5 : 3;
}

#define PACKED_KERNEL __global__ void __launch_bounds__(THREADS, resident_blocks(NEEDED))
#define PACKED_PARAMETERS i64 room, i64 k, i64 l, i64 width
#define PACKED_SHAPE (int)room, (int)k, (int)l, (int)width
