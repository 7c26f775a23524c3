// Counting with up to eight clusters a side, in registers.
//
// A lane takes 32 labels and turns them into a bit mask for each cluster. A cell of the table is
// then the number of bits that two masks share, which takes two instructions for 32 items. A warp
// counts up to 32 pairs in turn, so that the masks of a shared reference are made once for all of
// them, and at the end each lane reduces one of their tables.
//
// A pair has LANES lanes, which take a stretch of 32 * LANES items at a time, in four quarters. Short
// pairs have fewer lanes than a warp, so that several are counted side by side.

constexpr u32 EACH_BYTE = 0x01010101;

// Tables of more than so many clusters need more registers than six resident blocks would leave.
#define MASK_KERNEL(most) __global__ void __launch_bounds__(THREADS, K > (most) ? 3 : 6)

// Bytes are loaded eight at a time. Wider labels are loaded one by one, by neighbouring lanes.
enum Layout { BY_ITEM, BY_WORD, BY_ALIGNED_WORD };

// The place in a stretch of one of the eight labels that this lane holds in each quarter.
template <int LAYOUT, int LANES>
__device__ inline int item_of(int quarter, int slot) {
    const int rank = threadIdx.x % LANES;
    return quarter * 8 * LANES + (LAYOUT == BY_ITEM ? slot * LANES + rank : 8 * rank + slot);
}

// A quarter's codes are packed into the eight nibbles of a word. A mask has the bit of a slot where
// its nibble begins, plus the number of the quarter.
__device__ constexpr int nibble_of(int slot) { return slot % 4 * 8 + slot / 4 * 4; }

template <int LAYOUT, int LANES>
__device__ inline u32 present_among(int length) {
    u32 present = 0;
#pragma unroll
    for (int slot = 0; slot < 8; ++slot) {
        const int quarters = (length - item_of<LAYOUT, LANES>(0, slot) + 8 * LANES - 1) / (8 * LANES);
        present |= ((1u << quarters) - 1) << nibble_of(slot);
    }
    return present;
}

// The three low bits of 32 codes, a word for each bit.
struct Planes {
    u32 bits[3] = {};
    bool stray = false;  // some code has more bits

    __device__ void add(int quarter, u32 nibbles) {
#pragma unroll
        for (int bit = 0; bit < 3; ++bit) bits[bit] |= nibbles >> bit << quarter & 0x11111111u << quarter;
    }

    // Strays leave a lane's masks empty. Its table then lacks items, and the pair is passed over.
    template <int K>
    __device__ void to_masks(u32 present, u32 (&masks)[K]) const {
        present = stray ? 0 : present;
#pragma unroll
        for (int code = 0; code < K; ++code)
            masks[code] = (code & 1 ? bits[0] : ~bits[0]) & (code & 2 ? bits[1] : ~bits[1]) &
                          (code & 4 ? bits[2] : ~bits[2]) & present;
    }
};

template <int LAYOUT, int LANES, class Label>
__device__ inline Planes read_items(Side<Label> side, const Label* labels, int length) {
    Planes planes;
    decltype(side.code(0)) seen = 0;
#pragma unroll 1
    for (int quarter = 0; quarter < 4; ++quarter) {
        const int first = item_of<LAYOUT, LANES>(quarter, 0);
        u32 nibbles = 0;
#pragma unroll
        for (int slot = 0; slot < 8; ++slot) {
            const int offset = LAYOUT == BY_ITEM ? slot * LANES : slot;
            const auto code = side.code(offset < length - first ? (labels + first)[offset] : (Label)side.low);
            seen |= code;
            nibbles += (u32)code << nibble_of(slot);
        }
        planes.add(quarter, nibbles);
    }
    planes.stray = seen > 7;
    return planes;
}

// Eight labels of one byte each.
struct alignas(8) Word {
    u32 low, high;
};

// The eight bytes that begin `shift` bytes into a word, and go on in the next.
__device__ inline Word bytes_from(int shift, Word word, Word next) {
    const u32 first = shift & 4 ? word.high : word.low;
    const u32 middle = shift & 4 ? next.low : word.high;
    const u32 last = shift & 4 ? next.high : next.low;
    return {__funnelshift_r(first, middle, 8 * shift), __funnelshift_r(middle, last, 8 * shift)};
}

// Four bytes become codes in one subtraction. A label below `low` borrows from its neighbour, but
// gets no mask itself, so that count is never used. Flipping the sign bits keeps signed labels in
// order. Rows that are not aligned are read in the aligned words around them.
template <int LAYOUT, int LANES, class Label>
__device__ inline Planes read_words(Side<Label> side, const Label* labels, int length, u32 present) {
    const u32 flip = (Label)-1 < 0 ? 0x80 * EACH_BYTE : 0, origin = (u8)side.low * EACH_BYTE ^ flip;
    const int shift = LAYOUT == BY_WORD ? (u64)labels % 8 : 0;
    const Word* const words = (const Word*)(labels - shift) + (int)(threadIdx.x % LANES);
    Word loaded[4], next[4] = {};
#pragma unroll
    for (int quarter = 0; quarter < 4; ++quarter) {
        const int left = length - item_of<LAYOUT, LANES>(quarter, 0);
        loaded[quarter] = {origin ^ flip, origin ^ flip};
        if (left > 0) loaded[quarter] = words[quarter * LANES];
        if (LAYOUT == BY_WORD && left + shift > 8) next[quarter] = words[quarter * LANES + 1];
    }
    Planes planes;
    u32 seen = 0;
#pragma unroll
    for (int quarter = 0; quarter < 4; ++quarter) {
        const Word word = LAYOUT == BY_WORD ? bytes_from(shift, loaded[quarter], next[quarter]) : loaded[quarter];
        u32 first = (word.low ^ flip) - origin, second = (word.high ^ flip) - origin;
        if (LAYOUT == BY_WORD) {  // the last word reaches past the row
            first &= (present >> quarter & EACH_BYTE) * 0xff;
            second &= (present >> (quarter + 4) & EACH_BYTE) * 0xff;
        }
        seen |= first | second;
        planes.add(quarter, first + 16 * second);
    }
    planes.stray = seen & 0xf8 * EACH_BYTE;
    return planes;
}

template <int LAYOUT, int LANES, class Label>
__device__ inline Planes read(Side<Label> side, const Label* labels, int length, u32 present, bool edge) {
    if constexpr (LAYOUT != BY_ITEM)
        if (LAYOUT == BY_ALIGNED_WORD || !edge) return read_words<LAYOUT, LANES>(side, labels, length, present);
    return read_items<LAYOUT, LANES>(side, labels, length);
}

// A job is `batch` pairs, or one of the `parts` into which they are cut if they are few and long.
// If LONE, side a is one row. If it is really the pairs' second side, the tables are `transposed`.
template <class A, class B, int K, int LAYOUT, int LANES, bool LONE, int NEEDED>
MASK_KERNEL(LANES == WARP ? 6 : NEEDED ? 4 : 5)
count_few(i64 jobs, i64 team_size, SIDE_PARAMETERS(a), SIDE_PARAMETERS(b), i64 parts,
          i64 part_length, i64 batch, i64 transposed, OUTPUT_PARAMETERS) {
    constexpr int CELLS = K * K, PITCH = pitch_of(K, K), WORDS = (CELLS + 1) / 2;
    constexpr int STRETCH = 32 * LANES, ABREAST = WARP / LANES, OWN_WORDS = (WORDS + LANES - 1) / LANES;
    const int rank = threadIdx.x % LANES, seat = lane() / LANES;
    int* const own_tables = (int*)shared_memory + threadIdx.x / WARP * batch * PITCH;
    const auto place = [&](int cell) { return transposed ? cell % K * K + cell / K : cell; };
    // A word holds two cells. If their number is odd, the last word adds a 0 to the first margin.
    int places[2 * OWN_WORDS];
#pragma unroll
    for (int i = 0; i < OWN_WORDS; ++i) {
        const int cell = 2 * (i * LANES + rank);
        places[2 * i] = place(cell), places[2 * i + 1] = cell + 1 < CELLS ? place(cell + 1) : CELLS;
    }
    for_each_team(jobs, WARP, [&](i64 job, Team warp) {
        const i64 first = (NEEDED & IN_PARTS ? job / parts : job) * batch;
        const u32 begin = NEEDED & IN_PARTS ? job % parts * part_length : 0;
        const u32 end = lesser(n, begin + part_length);
        const int count = lesser(batch, pairs - first);
        warp.clear(own_tables, count * PITCH);
        __syncwarp();
        for (u32 start = begin; start < end; start += STRETCH) {
            const int length = lesser(end - start, (u32)STRETCH);
            const u32 present = present_among<LAYOUT, LANES>(length);
            const bool at_an_end = !start || start + STRETCH + 8ll > n;
            const A* x = SIDE(A, a).row(first + seat) + start;
            const B* y = SIDE(B, b).row(first + seat) + start;
            int* cells[2 * OWN_WORDS];  // those whose sums come to this lane
#pragma unroll
            for (int i = 0; i < 2 * OWN_WORDS; ++i) cells[i] = own_tables + seat * PITCH + places[i];
            u32 rows[K], columns[K];
            if (LONE) read_items<LAYOUT, LANES>(SIDE(A, a), x, length).to_masks(present, rows);
#pragma unroll 1
            for (int done = 0; done < count; done += ABREAST) {
                // Lanes that are left without a pair read nothing, but must join in the shuffles.
                const int number = done + seat;
                const bool busy = ABREAST == 1 || number < count;
                const int own_length = busy ? length : 0;
                // Whole words would reach outside the array at its first and last row.
                const bool edge = at_an_end && (first + number == 0 || first + number == pairs - 1);
                if constexpr (!LONE)
                    read<LAYOUT, LANES>(SIDE(A, a), x, own_length, present, edge).to_masks(present, rows);
                read<LAYOUT, LANES>(SIDE(B, b), y, own_length, present, edge).to_masks(~0u, columns);
                x = (const A*)((const char*)x + ABREAST * a_down), y = (const B*)((const char*)y + ABREAST * b_down);
                u32 counts[WORDS] = {};
#pragma unroll
                for (int cell = 0; cell < CELLS; ++cell)
                    counts[cell / 2] += __popc(rows[cell / K] & columns[cell % K]) << cell % 2 * 16;
                sum_across_lanes<LANES>(counts);
#pragma unroll
                for (int i = 0; i < OWN_WORDS; ++i) {
                    int *&even = cells[2 * i], *&odd = cells[2 * i + 1];
                    if (busy && 2 * (i * LANES + rank) < CELLS)
                        *even += counts[i] & 0xffff, *odd += counts[i] >> 16;
                    even += ABREAST * PITCH, odd += ABREAST * PITCH;
                }
            }
        }
        __syncwarp();
        if (lane() < count)
            OUTPUT.finish_alone<NEEDED>(first + lane(), {own_tables + lane() * PITCH, CELLS, K, K}, end - begin);
        __syncwarp();
    });
}

// For all pairs, each partition's masks are made once. They are stored word by word and cluster by
// cluster, so that those of neighbouring partitions lie side by side.
template <class Label>
KERNEL pack_masks(i64 jobs, i64 team_size, SIDE_PARAMETERS(x), i64 rows, i64 n, i64 k, u32* masks) {
    for_each_team(jobs, WARP, [&](i64 job, Team) {
        const i64 row = job % rows, word = job / rows, item = word * WARP + lane();
        const u64 code = item < n ? SIDE(Label, x).code(SIDE(Label, x).row(row)[item]) : k;
        for (int cluster = 0; cluster < k; ++cluster) {
            const u32 bits = __ballot_sync(ALL_LANES, code == cluster);
            if (cluster == lane()) masks[(word * k + cluster) * rows + row] = bits;
        }
    });
}

// A thread counts one pair's whole table from those masks, and reduces it at once.
template <int K, int NEEDED>
MASK_KERNEL(6)
count_all_pairs(i64 jobs, i64 team_size, const u32* a, i64 rows_a, const u32* b, i64 rows_b,
                OUTPUT_PARAMETERS) {
    int* const table = (int*)shared_memory + threadIdx.x * pitch_of(K, K);
    for_each_team(jobs, 1, [&](i64 pair, Team) {
        const u32 *x = a + pair / rows_b, *y = b + pair % rows_b;
        int counts[K * K] = {};
#pragma unroll 1
        for (int words = (n + WARP - 1) / WARP; words; --words) {
            u32 rows[K], columns[K];
#pragma unroll
            for (int i = 0; i < K; ++i, x += rows_a, y += rows_b) rows[i] = *x, columns[i] = *y;
#pragma unroll
            for (int cell = 0; cell < K * K; ++cell) counts[cell] += __popc(rows[cell / K] & columns[cell % K]);
        }
#pragma unroll
        for (int cell = 0; cell < K * K; ++cell) table[cell] = counts[cell];
        OUTPUT.finish_alone<NEEDED>(pair, {table, K * K, K, K}, n);
    });
}
