// Runs a grid: blocks one after another, and a block's threads as fibers, all in random order.
//
// The kernels are compiled with -fsanitize=thread but not linked with its library. The hooks that
// the compiler calls before each memory access are defined here instead.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

constexpr int WARP = 32, MAX_THREADS = 1024, STACK_BYTES = 1 << 15, SHARED_BYTES = 48 * 1024;

// Padded, so that an overrun is caught before it reaches anything else.
static struct {
    char before[1 << 16];
    alignas(16) char stacks[MAX_THREADS][STACK_BYTES];
    char after[1 << 16];
} memory;
alignas(16) long long shared_memory[SHARED_BYTES / 8];

struct Region {
    uintptr_t begin, end;
    long long bytes_read, bytes_written, atomics, vectors_read;
    long long element;  // its size if the kernel may write here, and else 0
};

struct Launch {
    void (*entry)(const long long*);
    const long long* slots;
    Region* regions;  // the first stands for shared memory
    long long region_count, blocks, threads, shared_bytes, seed, barriers;
    char error[256];
};

namespace {
// A meeting of a block's threads at a barrier, or of a warp's lanes at a shuffle.
struct Meeting {
    int arrived, line;
    unsigned round, fences;
    bool votes[2];
    long long values[2][WARP];
};

enum Kind { READ, WRITE, ATOMIC };

struct Touch {
    int thread;
    unsigned barriers, fences;
};

// The blocks that have touched an element of global memory, by kind: none, one (from 1), or MANY.
struct Owners {
    uint16_t blocks[3];
};
constexpr uint16_t MANY = 0xffff;

std::vector<Owners*> owners;  // of each region
Launch* launch;
std::minstd_rand random_bits;
jmp_buf scheduler, fibers[MAX_THREADS];
int started, thread, finished;
unsigned block;
std::vector<int> ready;
Meeting block_meeting, warp_meetings[MAX_THREADS / WARP];
Touch last_touch[SHARED_BYTES / 4][3];  // of each word of shared memory, by kind

[[noreturn]] void fail(const char* what, long long detail) {
    char text[160];
    snprintf(text, sizeof text, what, detail);
    snprintf(launch->error, sizeof launch->error, "block %u, thread %d: %s", block, thread, text);
    _longjmp(scheduler, 1);
}

// Passes control to a random thread that is ready, or back to the scheduler if none is.
void pause() {
    if (_setjmp(fibers[thread])) return;
    if (ready.empty()) _longjmp(scheduler, 1);
    std::swap(ready[random_bits() % ready.size()], ready.back());
    thread = ready.back();
    ready.pop_back();
    _longjmp(fibers[thread], 1);
}

void fiber() {
    while (true) {
        pause();
        launch->entry(launch->slots);
        ++finished;
    }
}

void start_fiber() {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {memory.stacks[thread], 0, STACK_BYTES};
    makecontext(&context, fiber, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

void meet(Meeting& meeting, int first, int size, int line) {
    if (meeting.arrived++ && line != meeting.line)
        fail("threads wait at different barriers or shuffles, one on line %lld", line);
    meeting.line = line;
    if (meeting.arrived == size) {
        meeting.arrived = 0;
        meeting.votes[++meeting.round % 2] = false;
        for (int other = first; other < first + size; ++other) ready.push_back(other);
    }
    pause();
}

void check_race(long long word, Kind kind) {
    const Touch now{thread, block_meeting.round, warp_meetings[thread / WARP].fences};
    for (Kind earlier : {READ, WRITE, ATOMIC}) {
        const Touch& then = last_touch[word][earlier];
        const bool harmless = kind == earlier && kind != WRITE;
        const bool fenced = then.thread / WARP == thread / WARP && then.fences != now.fences;
        if (!harmless && then.barriers == now.barriers && then.thread != thread && !fenced)
            fail("race on word %lld of shared memory", word);
    }
    last_touch[word][kind] = now;
}

// Blocks may run at the same time, so what one changes no other may touch, unless both use atomics.
void check_blocks(Owners& element, Kind kind) {
    for (Kind other : {READ, WRITE, ATOMIC})
        if (const unsigned owner = element.blocks[other]; owner && owner != block + 1)
            if (kind != other || kind == WRITE) fail("blocks conflict in global memory", 0);
    uint16_t& own = element.blocks[kind];
    own = !own || own == block + 1 ? block + 1 : MANY;
}

Region* access(const void* pointer, int size, Kind kind) {
    const uintptr_t address = (uintptr_t)pointer;
    if (address - (uintptr_t)memory.stacks[thread] < STACK_BYTES) return nullptr;
    Region* const end = launch->regions + launch->region_count;
    for (Region* region = launch->regions; region < end; ++region) {
        if (address < region->begin || address + size > region->end) continue;
        if (address % size) fail("misaligned access of %lld bytes", size);
        if (region == launch->regions)
            for (int offset = 0; offset < size; offset += 4)
                check_race((address + offset - region->begin) / 4, kind);
        for (int offset = 0; region->element && offset < size; offset += region->element)
            check_blocks(owners[region - launch->regions][(address + offset - region->begin) /
                                                          region->element], kind);
        region->vectors_read += kind == READ && size == 16;
        if (kind != ATOMIC) (kind == READ ? region->bytes_read : region->bytes_written) += size;
        return region;
    }
    fail(kind == READ ? "out-of-bounds read, %lld bytes" : "out-of-bounds write, %lld bytes", size);
}

void run_block() {
    memset(shared_memory, random_bits() % 254 + 1, launch->shared_bytes);
    ++block_meeting.round;
    finished = 0;
    ready.resize(launch->threads);
    std::iota(ready.begin(), ready.end(), 0);
    std::shuffle(ready.begin(), ready.end(), random_bits);
    thread = ready.back();
    ready.pop_back();
    if (!_setjmp(scheduler)) _longjmp(fibers[thread], 1);
    if (!launch->error[0] && finished < launch->threads)
        snprintf(launch->error, sizeof launch->error,
                 "block %u: %lld threads wait at a barrier or shuffle that others never reach",
                 block, launch->threads - finished);
}
}  // namespace

namespace emulator {
enum Index { THREAD, BLOCK, BLOCKS };

unsigned index(Index which) {
    return which == THREAD ? thread : which == BLOCK ? block : launch->blocks;
}

bool barrier(bool vote, int line) {
    bool& votes = block_meeting.votes[block_meeting.round % 2];
    votes |= vote;
    launch->barriers += thread == 0;
    meet(block_meeting, 0, launch->threads, line);
    return votes;
}

// Returns the values of all lanes. Only a fence orders memory; a shuffle does not.
const long long* exchange(unsigned mask, long long value, bool fence, int line) {
    if (mask != ~0u) fail("only full warps are emulated, not the mask %llx", mask);
    Meeting& warp = warp_meetings[thread / WARP];
    long long* values = warp.values[warp.round % 2];
    values[thread % WARP] = value;
    warp.fences += fence && warp.arrived == WARP - 1;
    meet(warp, thread - thread % WARP, WARP, line);
    return values;
}

// Other threads may get in between a thread's look at a word and its atomic on it.
void before_atomic(const void* address, int size) {
    if (random_bits() % 16 == 0) {
        ready.push_back(thread);
        pause();
    }
    Region* region = access(address, size, ATOMIC);
    if (!region) fail("atomic on %lld bytes of local memory", size);
    ++region->atomics;
}
}  // namespace emulator

extern "C" {
void run_grid(Launch* request) {
    launch = request;
    launch->regions[0].begin = (uintptr_t)shared_memory;
    launch->regions[0].end = (uintptr_t)shared_memory + launch->shared_bytes;
    random_bits.seed(launch->seed);
    for (ready.clear(); started < launch->threads; ++started) thread = started, start_fiber();
    std::vector<unsigned> order(launch->blocks);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), random_bits);
    for (const Region* r = launch->regions; r < launch->regions + launch->region_count; ++r)
        owners.push_back((Owners*)calloc(r->element ? (r->end - r->begin) / r->element : 0, 6));
    for (size_t i = 0; i < order.size() && !launch->error[0]; ++i) block = order[i], run_block();
    for (; !owners.empty(); owners.pop_back()) free(owners.back());
    if (launch->error[0]) {  // the fibers are stuck in the middle of the kernel
        started = block_meeting.arrived = block_meeting.votes[0] = block_meeting.votes[1] = 0;
        for (Meeting& warp : warp_meetings) warp.arrived = 0;
    }
}

#define HOOKS(size)                                                                   \
    void __tsan_read##size(void* address) { access(address, size, READ); }            \
    void __tsan_write##size(void* address) { access(address, size, WRITE); }          \
    void __tsan_volatile_read##size(void* address) { access(address, size, ATOMIC); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)

void __tsan_read_range(char* address, size_t size) {
    if (size == 16) return (void)access(address, size, READ);  // a vector, which must be aligned
    while (size--) access(address++, 1, READ);
}
void __tsan_write_range(char* address, size_t size) {
    if (size == 16) return (void)access(address, size, WRITE);
    while (size--) access(address++, 1, WRITE);
}
void __tsan_init() {}
}
