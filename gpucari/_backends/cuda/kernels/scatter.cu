// Reading two rows of labels for a scatter-add, in which each item adds 1 to its cell.

// Turns four bytes into codes, and sets a sign bit in `seen` if one of them is k or more. The range
// has at most 128 labels, all within the type's. So a byte that borrows from its neighbour, or carries
// into it, is out of range itself.
template <class Label>
__device__ inline u32 four_codes(Side<Label> side, u32 k, u32 word, u32& seen) {
    const u32 flip = (Label)-1 < 0 ? 0x80 * EACH_BYTE : 0;
    const u32 codes = (word ^ flip) - ((u8)side.low * EACH_BYTE ^ flip);
    seen |= codes | (codes + (0x80 - k) * EACH_BYTE);
    return codes;
}

// Hands `add` the codes of one item, if they are below k and l, and returns whether they are.
template <class A, class B, class Add>
__device__ inline bool add_in_range(Side<A> a, A first, u32 k, Side<B> b, B second, u32 l, Add add) {
    const auto row = a.code(first);
    const auto column = b.code(second);
    if (row >= k || column >= l) return false;
    add((u32)row, (u32)column);
    return true;
}

// Both readers hand `add` the codes of each item, and return whether this thread met a label out of
// range. They start all the loads of a round before they use any, so that those wait together.
template <int TEAM, class A, class B, class Add>
__device__ inline bool scatter_items(Side<A> a, const A* x, u32 k, Side<B> b, const B* y, u32 l,
                                     int length, int rank, Add add) {
    constexpr int ROUND = 8;
    bool strayed = false;
    const auto read_round = [&](int left) {
        A firsts[ROUND];
        B seconds[ROUND];
#pragma unroll
        for (int i = 0; i < ROUND && i * TEAM < left; ++i) {
            firsts[i] = x[i * TEAM];
            seconds[i] = y[i * TEAM];
        }
#pragma unroll
        for (int i = 0; i < ROUND && i * TEAM < left; ++i)
            strayed |= !add_in_range(a, firsts[i], k, b, seconds[i], l, add);
    };
    x += rank, y += rank;
    int left = length - rank;
#pragma unroll 1
    for (; left > (ROUND - 1) * TEAM; left -= ROUND * TEAM, x += ROUND * TEAM, y += ROUND * TEAM)
        read_round(ROUND * TEAM);  // a full round needs no test of what is left
    if (left > 0) read_round(left);
    return strayed;
}

// Bytes are read eight at a time, and `add_four` gets their codes as the bytes of two words. The
// words follow the alignment of y, and each one of x is cut from the two around it. No word reaches
// outside its row, which leaves fewer than 32 labels at the ends to read singly.
template <int TEAM, bool ALIGNED, class A, class B, class Add, class AddFour>
__device__ inline bool scatter_words(Side<A> a, const A* x, u32 k, Side<B> b, const B* y, u32 l,
                                     int length, int rank, Add add, AddFour add_four) {
    constexpr int ROUND = 4;
    bool strayed = false;
    int head = 0, shift = 0, words = length / 8;
    if (!ALIGNED) {
        head = -(u64)y % 8;
        shift = (u64)(x + head) % 8;
        if (head < shift) head += 8;  // or else the first word of x would begin before its row
        head = lesser(head, length);
        words = greater(length - head - (8 - shift) % 8, 0) / 8;
        const int item = rank < head ? rank : rank + 8 * words;
        if (item < length) strayed = !add_in_range(a, x[item], k, b, y[item], l, add);
    }
    const Word* xs = (const Word*)(x + head - shift) + rank;
    const Word* ys = (const Word*)(y + head) + rank;
    const int next = shift > 0;
    u32 seen = 0;
#pragma unroll 1
    for (int left = words - rank; left > 0; left -= ROUND * TEAM, xs += ROUND * TEAM, ys += ROUND * TEAM) {
        Word firsts[ROUND], nexts[ROUND], seconds[ROUND];
#pragma unroll
        for (int i = 0; i < ROUND && i * TEAM < left; ++i) {
            firsts[i] = xs[i * TEAM];
            seconds[i] = ys[i * TEAM];
            if (!ALIGNED) nexts[i] = (xs + next)[i * TEAM];
        }
#pragma unroll
        for (int i = 0; i < ROUND && i * TEAM < left; ++i) {
            const Word first = ALIGNED ? firsts[i] : bytes_from(shift, firsts[i], nexts[i]);
            const Word rows{four_codes(a, k, first.low, seen), four_codes(a, k, first.high, seen)};
            const Word columns{four_codes(b, l, seconds[i].low, seen), four_codes(b, l, seconds[i].high, seen)};
            if (seen & 0x80 * EACH_BYTE) return true;
            add_four(rows.low, columns.low);
            add_four(rows.high, columns.high);
        }
    }
    return strayed;
}
