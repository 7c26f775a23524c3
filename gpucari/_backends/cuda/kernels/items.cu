// Counting a team's items into a table: 16 bytes at a load, and with few clusters in registers.

constexpr int FEW = 6;  // so many clusters a side are counted in registers
constexpr int GROUP = 32;  // the items that a thread takes at a time, one for each bit of a word

// The labels from `low` on that a table has lines for.
struct Window {
    i64 low;
    int size;
};

struct alignas(16) Vector {
    u32 words[4];
};

// Reads runs of LENGTH contiguous labels, and packs them, less a window's low end, into bytes.
// Small labels are subtracted a word at a time. One below the window then borrows from its
// neighbour, but is itself seen to lie outside, and so the count is not used.
template <class Label, int LENGTH, bool ALIGNED>
struct Reader {
    static constexpr int WIDTH = sizeof(Label), WORDS = LENGTH * WIDTH / 4;
    static constexpr u32 EACH = WIDTH == 1 ? 0x01010101 : WIDTH == 2 ? 0x00010001 : 1;
    const Vector* vectors;
    int shift;  // the bytes from a vector's start to a run's
    u32 flip, stray = 0, far = 0;
    u64 origin;

    __device__ Reader(Row row, int first, Window window) {
        const char* const start = row.data + (i64)first * WIDTH;
        shift = ALIGNED ? 0 : (u64)start % 16;
        vectors = (const Vector*)(start - shift);
        flip = WIDTH < 4 && row.is_signed ? EACH << (8 * WIDTH - 1) % 32 : 0;  // keeps their order
        origin = WIDTH < 4 ? (Label)window.low * EACH ^ flip : window.low;
    }

    // Adds a run's codes to `packed`, from byte `at` on.
    __device__ void read(u32 run, int at, u32 (&packed)[GROUP / 4]) {
        u32 words[WORDS + 4];
        const Vector* const own = vectors + (u64)run * (WORDS / 4);
        if (!ALIGNED && WIDTH == 8) {  // two loads of half a vector are cheaper than a shift
#pragma unroll
            for (int i = 0; i < LENGTH; ++i) {
                const u64 label = ((const u64*)own)[i + 1];
                words[2 * i] = label, words[2 * i + 1] = label >> 32;
            }
        } else {
#pragma unroll
            for (int i = 0; i < WORDS / 4 + !ALIGNED; ++i) {
                const Vector vector = own[i < WORDS / 4 || shift ? i : 0];
#pragma unroll
                for (int word = 0; word < 4; ++word) words[4 * i + word] = vector.words[word];
            }
            if (!ALIGNED) realign(words);
        }
#pragma unroll
        for (int i = 0; i < WORDS; i += WIDTH == 8 ? 2 : 1) {
            const int byte = at + 4 * i / WIDTH;
            u32 codes = (words[i] ^ flip) - (u32)origin;
            if (WIDTH == 8) {
                const u64 code = ((u64)words[i + 1] << 32 | words[i]) - origin;
                codes = code, far |= code >> 32;
            }
            if (WIDTH > 1) stray |= codes;
            if (WIDTH == 2) codes = (codes | codes >> 8) & 0xffff;
            packed[byte / 4] = byte % 4 ? packed[byte / 4] + codes * (1u << 8 * (byte % 4)) : codes;
        }
    }

    // Registers cannot be indexed, so the shift is made of steps that are each taken or not.
    __device__ void realign(u32 (&words)[WORDS + 4]) const {
#pragma unroll
        for (int step = 2; step >= 1; --step)
#pragma unroll
            for (int i = 0; i + step < WORDS + 4; ++i)
                words[i] = shift & 4 * step ? words[i + step] : words[i];
#pragma unroll
        for (int i = 0; i < (WIDTH < 4 ? WORDS : 0); ++i)
            words[i] = __funnelshift_r(words[i], words[i + 1], 8 * shift);
    }

    // Tells whether some code did not fit its byte.
    __device__ bool overflowed() const { return far || stray & ~(0xff * EACH); }
};

// Three bits of each of a group's codes, a word for each bit.
struct Planes {
    u32 bits[3] = {};

    __device__ static constexpr u32 bit_of(int item) {
        return 1u << (item % 4 * 8 + item / 4 % 2 * 4 + item / 8);
    }

    __device__ Planes(const u32 (&packed)[GROUP / 4], u32& large) {
#pragma unroll
        for (int i = 0; i < GROUP / 8; ++i) {
            large |= packed[2 * i] | packed[2 * i + 1];
            const u32 nibbles = packed[2 * i] + packed[2 * i + 1] * 16;
#pragma unroll
            for (int bit = 0; bit < 3; ++bit)
                bits[bit] |= (i > bit ? nibbles << (i - bit) % 32u : nibbles >> (bit - i) % 32u) &
                             0x11111111u << i;
        }
    }

    __device__ u32 equal(int code) const {
        return (code & 1 ? bits[0] : ~bits[0]) & (code & 2 ? bits[1] : ~bits[1]) &
               (code & 4 ? bits[2] : ~bits[2]);
    }
    __device__ u32 past_few() const { return bits[1] & bits[2]; }
};

// The middle of a pair, as far as both rows can be read in whole vectors. Runs start at the
// vectors of b, and if ALIGNED, at those of a too.
template <class A, class B, bool ALIGNED>
struct Runs {
    static constexpr int LENGTH = 16 / (sizeof(A) < sizeof(B) ? sizeof(A) : sizeof(B));
    static constexpr int EACH = GROUP / LENGTH;  // the runs of a group
    int first, count;
    Reader<A, LENGTH, ALIGNED> a;
    Reader<B, LENGTH, true> b;

    __device__ static int start(Row x, Row y) {
        const int aligned = (0 - (u64)y.data) % 16 / sizeof(B);
        return aligned + LENGTH * (((u64)x.data + aligned * sizeof(A)) % 16 > aligned * sizeof(A));
    }

    __device__ Runs(Row x, Row y, int n, Window down, Window along)
        : first(start(x, y)), a(x, first, down), b(y, first, along) {
        const bool suit = x.stride == sizeof(A) && y.stride == sizeof(B) &&
                          greater(down.size, along.size) <= 256;
        const int beyond = (16 - a.shift) % 16 / sizeof(A);
        count = suit ? greater(n - first - beyond, 0) / LENGTH : 0;
    }

    // Reads every `step`-th run from `run` on. Past the end the last is repeated, and its items
    // lack their bits in the word that is returned.
    __device__ u32 read(int run, int step, u32 (&rows)[GROUP / 4], u32 (&columns)[GROUP / 4]) {
        u32 present = 0;
#pragma unroll
        for (int i = 0; i < EACH; ++i, run += step) {
            u32 own = 0;
#pragma unroll
            for (int item = 0; item < LENGTH; ++item) own |= Planes::bit_of(i * LENGTH + item);
            if (run < count) present |= own;
            a.read(lesser(run, count - 1), i * LENGTH, rows);
            b.read(lesser(run, count - 1), i * LENGTH, columns);
        }
        return present;
    }
};

// A cell is the number of bits that its row's and its column's masks share. Two counters take a
// register, so a warp adds them to the table before 16 bits could overflow.
template <class Middle>
__device__ inline bool count_in_registers(Team team, Middle& runs, int k, int l, int* table) {
    const int lane = threadIdx.x % WARP;
    u32 large = 0, missed = 0;
    for (int base = team.rank - lane; base < runs.count;) {
        u32 counters[FEW * FEW / 2] = {};
#pragma unroll 1
        for (int turn = 0; turn < 0xffff / (WARP * GROUP) && base < runs.count; ++turn) {
            u32 first[GROUP / 4] = {}, second[GROUP / 4] = {};
            const u32 present = runs.read(base + lane, team.size, first, second);
            const Planes rows(first, large), columns(second, large);
            missed |= rows.past_few() | columns.past_few();
#pragma unroll
            for (int cell = 0; cell < FEW * FEW; ++cell) {
                const u32 both = rows.equal(cell / FEW) & columns.equal(cell % FEW) & present;
                counters[cell / 2] += __popc(both) << cell % 2 * 16;
            }
            base += runs.EACH * team.size;
        }
        u32 own = 0;
#pragma unroll
        for (int i = 0; i < FEW * FEW / 2; ++i) {
            const u32 sum = warp_sum(counters[i]);
            if (i == lane) own = sum;
        }
        for (int cell = 2 * lane; own; own >>= 16, ++cell) {
            const int count = own & 0xffff;
            if (cell / FEW >= k || cell % FEW >= l) missed |= count;
            else if (count) atomicAdd(table + cell / FEW * l + cell % FEW, count);
        }
    }
    return missed || large & 0xf8f8f8f8;
}

template <class Middle>
__device__ inline bool scatter(Team team, Middle& runs, u32 k, u32 l, int* table) {
    bool missed = false;
#pragma unroll 1
    for (int run = team.rank; run < runs.count; run += runs.EACH * team.size) {
        u32 rows[GROUP / 4] = {}, columns[GROUP / 4] = {};
        const u32 present = runs.read(run, team.size, rows, columns);
#pragma unroll
        for (int item = 0; item < GROUP; ++item) {
            const u32 row = rows[item / 4] >> item % 4 * 8 & 0xff;
            const u32 column = columns[item / 4] >> item % 4 * 8 & 0xff;
            missed |= row >= k || column >= l;
            if (present & Planes::bit_of(item) && !missed) atomicAdd(table + row * l + column, 1);
        }
    }
    return missed;
}

template <class Middle>
__device__ inline bool count_runs(Team team, Row a, Row b, int n, Window x, Window y, int* table) {
    Middle runs(a, b, n, x, y);
    bool missed = greater(x.size, y.size) <= FEW
                      ? count_in_registers(team, runs, x.size, y.size, table)
                      : scatter(team, runs, x.size, y.size, table);
    const int middle = runs.count * runs.LENGTH;
    for (i64 other = team.rank; other < n - middle; other += team.size) {  // the two ends
        const i64 item = other < runs.first ? other : other + middle;
        const u64 row = (u64)a[item] - x.low, column = (u64)b[item] - y.low;
        if (row < (u64)x.size && column < (u64)y.size) atomicAdd(table + row * y.size + column, 1);
        else missed = true;
    }
    return missed || runs.a.overflowed() || runs.b.overflowed();
}

// Counts the team's items into `table`. Returns whether this thread met a label outside a window.
template <class A, class B>
__device__ inline bool count_items(Team team, Row a, Row b, int n, Window x, Window y, int* table) {
    if constexpr (sizeof(A) == 8)
        if (((u64)a.data + 8 * Runs<A, B, true>::start(a, b)) % 16 == 0)
            return count_runs<Runs<A, B, true>>(team, a, b, n, x, y, table);
    return count_runs<Runs<A, B, false>>(team, a, b, n, x, y, table);
}
