// The terms of a record's sums. terms.py explains them. Every operation here is the same as there,
// and in the same order, so that the GPU gives the same bits as the CPU.

__device__ inline double log_ratio(i64 top, i64 bottom) {
    const i64 exponent = __double_as_longlong((double)top / bottom * SQRT_2) >> 52;
    const double scaled = bottom * __longlong_as_double(exponent << 52);
    const double s = (top - scaled) / (top + scaled), square = s * s;
    double series = square / 21;
#pragma unroll
    for (int odd = 19; odd > 1; odd -= 2) series = (series + 1.0 / odd) * square;
    return (exponent - 1023) * LOG_2 + 2 * (s + s * series);
}

// A real sum in fixed point. Integer sums have the same bits in any order.
struct FixedSum {
    i64 high = 0, low = 0;

    __device__ void add(double term) {
        const double scaled = term * HIGH_SCALE, whole = floor(scaled);
        high += (i64)whole;
        low += (i64)floor((scaled - whole) * LOW_SCALE);
    }
};

// The terms of a table of n items. Most cards are slow at double precision, so the host lists three
// words for each count below `known_counts`: the two halves of its entropy term in a table from which
// no item was dropped, and its growth.
struct Terms {
    const i64* known;
    i64 n;
    bool whole;
    i64 known_counts = KNOWN_COUNTS;

    __device__ void add_entropy(i64 count, FixedSum& sum) const {
        if (whole && count < known_counts) sum.high += known[3 * count], sum.low += known[3 * count + 1];
        else if (count) sum.add((double)count / n * log_ratio(n, count));
    }

    __device__ double growth(i64 count) const {
        if (count < known_counts) return __longlong_as_double(known[3 * count + 2]);
        return log_ratio(count, 1) + (count - 1) * log_ratio(count, count - 1);
    }

    __device__ double swap(i64 count, i64 a, i64 b) const {
        const i64 shrinking = count * (n - a - b + count), growing = (a - count) * (b - count);
        return (shrinking * growth(count) - growing * growth(count + 1)) * (2.0 / n / n / n);
    }
};

__device__ inline double overlap_ratio(i64 count, int step, i64 a, i64 b, i64 n) {
    const i64 rest = n - a - b + count;
    if (step > 0) return (double)((a - count) * (b - count)) / ((count + 1) * (rest + 1));
    return (double)(count * rest) / ((a - count + 1) * (b - count + 1));
}

__device__ inline double information_term(i64 count, i64 a, i64 b, i64 n) {
    return count ? (double)count / n * log_ratio(count * n, a * b) : 0.0;
}
