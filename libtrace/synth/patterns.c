/* Each step makes at most a call or two, so that the lanes interleave finely. */
#include "libtrace/synth/lane.h"
#include "support/memory.h"

enum {
    PAGE_BYTES = 4096,
    GUARD_BYTES = 32,         /* a block that keeps its freed neighbour from the top of the heap */
    FRAGMENTATION_ROUNDS = 8, /* before the heap is emptied */
};

static uint64_t live_cells(const struct synth_settings *settings)
{
    return settings->live;
}

static struct cell *random_cell(struct lane *lane)
{
    return &lane->cells[lane_random(lane, 0, lane->settings->live - 1)];
}

static void step_mmap_threshold(struct lane *lane)
{
    uint64_t threshold = lane->settings->threshold;
    const uint64_t sizes[] = {threshold / 2, threshold - PAGE_BYTES, threshold - 1, threshold,
                              threshold + 1, threshold + PAGE_BYTES, threshold * 2};
    struct cell *cell = random_cell(lane);
    lane_free(lane, cell);
    lane_allocate(lane, cell, TRACE_MALLOC, sizes[lane->steps % COUNT_OF(sizes)]);
}

static void allocate_aligned(struct lane *lane, struct cell *cell, uint64_t size)
{
    const uint64_t least_log2 = 3; /* posix_memalign takes nothing below a pointer's size */
    uint64_t most_log2 = (uint64_t)__builtin_ctzll(lane->settings->alignment);
    lane_allocate_aligned(lane, cell, size, (unsigned)lane_random(lane, least_log2, most_log2));
}

static void step_alignment(struct lane *lane)
{
    struct cell *cell = random_cell(lane);
    lane_free(lane, cell);
    if (lane->steps % 2)
        allocate_aligned(lane, cell, lane_random_size(lane));
    else
        lane_allocate(lane, cell, TRACE_MALLOC, lane_random_size(lane));
}

/* The pieces, a whole block and a guard. */
static uint64_t piece_cells(const struct synth_settings *settings)
{
    return settings->live + 2;
}

static void step_split_reuse(struct lane *lane)
{
    uint64_t pieces = lane->settings->live;
    struct cell *whole = &lane->cells[pieces];
    struct cell *guard = whole + 1;
    uint64_t step = lane->steps % (2 * pieces);
    if (step == 0) {
        /* Twice the pieces' bytes leaves room for their headers. */
        lane_free(lane, guard);
        lane_allocate(lane, whole, TRACE_MALLOC, 2 * pieces * lane->settings->size);
        lane_allocate(lane, guard, TRACE_MALLOC, GUARD_BYTES);
        lane_free(lane, whole);
    }
    if (step < pieces)
        lane_allocate(lane, &lane->cells[step], TRACE_MALLOC, lane->settings->size);
    else
        lane_free(lane, &lane->cells[step - pieces]);
}

static uint64_t nth_in_order(enum synth_order order, uint64_t n, uint64_t count)
{
    if (order == ORDER_FIFO)
        return n;
    if (order == ORDER_LIFO)
        return count - 1 - n;
    uint64_t evens = (count + 1) / 2;
    return n < evens ? 2 * n : 2 * (n - evens) + 1;
}

static void step_coalescing(struct lane *lane)
{
    uint64_t pieces = lane->settings->live;
    struct cell *whole = &lane->cells[pieces];
    struct cell *guard = whole + 1;
    uint64_t round = lane->steps / (2 * pieces + 2);
    uint64_t step = lane->steps % (2 * pieces + 2);
    uint64_t order = lane->settings->order == ORDER_ALL ? round % ORDER_ALL : lane->settings->order;
    if (step < pieces) {
        lane_allocate(lane, &lane->cells[step], TRACE_MALLOC, lane->settings->size);
    } else if (step == pieces) {
        lane_allocate(lane, guard, TRACE_MALLOC, GUARD_BYTES);
    } else if (step <= 2 * pieces) {
        lane_free(lane,
                  &lane->cells[nth_in_order((enum synth_order)order, step - pieces - 1, pieces)]);
    } else {
        lane_allocate(lane, whole, TRACE_MALLOC, pieces * lane->settings->size);
        lane_free(lane, whole);
        lane_free(lane, guard);
    }
}

/* A round is two sweeps: one fills the empty cells, with larger blocks each round, and one frees
 * half of the blocks, so that survivors stand between holes too small for the next round. */
static void step_fragmentation(struct lane *lane)
{
    const struct synth_settings *settings = lane->settings;
    struct cell *cell = &lane->cells[lane->steps % settings->live];
    uint64_t sweep = lane->steps / settings->live;
    uint64_t round = sweep / 2 % FRAGMENTATION_ROUNDS;
    if (sweep % 2 == 1) {
        if (round == FRAGMENTATION_ROUNDS - 1 || lane_random(lane, 0, 1))
            lane_free(lane, cell);
    } else if (!cell->is_full) {
        uint64_t span = settings->max - settings->min;
        lane_allocate(lane, cell, TRACE_MALLOC,
                      settings->min + lane_random(lane, span * round / FRAGMENTATION_ROUNDS,
                                                  span * (round + 1) / FRAGMENTATION_ROUNDS));
    }
}

static void step_stress_small(struct lane *lane)
{
    struct cell *cell = random_cell(lane);
    if (cell->is_full)
        lane_free(lane, cell);
    else
        lane_allocate(lane, cell, TRACE_MALLOC,
                      lane_random(lane, lane->settings->min, lane->settings->max));
}

static void step_large_blocks(struct lane *lane)
{
    struct cell *cell = random_cell(lane);
    lane_free(lane, cell);
    lane_allocate(lane, cell, TRACE_MALLOC, lane_random_size(lane));
}

static void step_small(struct lane *lane)
{
    struct cell *cell = &lane->cells[lane->steps % lane->settings->live];
    if (cell->is_full)
        lane_free(lane, cell);
    else
        lane_allocate(lane, cell, TRACE_MALLOC, lane_random_size(lane));
}

/* Of new blocks, 80% come from malloc, 15% from calloc and 5% are aligned; a quarter of the calls
 * on a block resize it. */
static void step_mixed(struct lane *lane)
{
    struct cell *cell = random_cell(lane);
    uint64_t percent = lane_random(lane, 0, 99);
    if (cell->is_full && percent < 25)
        lane_resize(lane, cell, lane_random_size(lane));
    else if (cell->is_full)
        lane_free(lane, cell);
    else if (percent < 5)
        allocate_aligned(lane, cell, lane_random_size(lane));
    else
        lane_allocate(lane, cell, percent < 20 ? TRACE_CALLOC : TRACE_MALLOC,
                      lane_random_size(lane));
}

static uint64_t no_cells(const struct synth_settings *settings)
{
    (void)settings;
    return 0;
}

static void step_producer_consumer(struct lane *lane)
{
    struct synthesis *queue = lane->synthesis;
    uint64_t length = queue->produced - queue->consumed;
    uint64_t capacity = lane->settings->live;
    if (lane->number < lane->settings->consumers) {
        if (length > 0)
            lane_free(lane, &queue->shared_cells[queue->consumed++ % capacity]);
    } else if (length < capacity) {
        lane_allocate(lane, &queue->shared_cells[queue->produced++ % capacity], TRACE_MALLOC,
                      lane_random_size(lane));
    }
}

/* A request's blocks and its reply. */
static uint64_t request_cells(const struct synth_settings *settings)
{
    return settings->request + 1;
}

/* A request builds up its blocks and a reply that grows, replaces one entry of the cache that all
 * threads share, and frees the rest, last first. */
static void step_server(struct lane *lane)
{
    const uint64_t blocks_per_growth = 8;
    uint64_t blocks = lane->settings->request;
    struct cell *reply = &lane->cells[blocks];
    uint64_t step = lane->steps % (2 * blocks + 1);
    if (step < blocks) {
        lane_allocate(lane, &lane->cells[step], TRACE_MALLOC, lane_random_size(lane));
        if (step == 0)
            lane_allocate(lane, reply, TRACE_MALLOC, lane_random_size(lane));
        else if (step % blocks_per_growth == 0)
            lane_resize(lane, reply, reply->size + lane_random_size(lane));
    } else if (step == blocks) {
        struct cell *entry =
            &lane->synthesis->shared_cells[lane_random(lane, 0, lane->settings->live - 1)];
        lane_free(lane, entry);
        lane_allocate(lane, entry, TRACE_CALLOC, lane_random_size(lane));
        lane_free(lane, reply);
    } else {
        lane_free(lane, &lane->cells[2 * blocks - step]);
    }
}

const struct synth_pattern synth_patterns[] = {
    {"mmap_threshold", "sizes at, just under and just over a threshold",
     "events=20000 threshold=128k live=32", live_cells, step_mmap_threshold},
    {"alignment", "odd sizes, half of them with a random alignment",
     "events=200000 min=1 max=4k alignment=4k live=1000", live_cells, step_alignment},
    {"split_reuse", "frees a large block, then asks for pieces that fit in it",
     "events=200000 size=128 live=256", piece_cells, step_split_reuse},
    {"coalescing", "frees neighbours in an order, then asks for their sum",
     "events=200000 size=512 live=100 order=all", piece_cells, step_coalescing},
    {"fragmentation", "frees half at random, then asks for more than the holes hold",
     "events=200000 min=16 max=4k live=10000", live_cells, step_fragmentation},
    {"stress_small", "small blocks allocated and freed at random",
     "events=1000000 min=1 max=256 live=10000 threads=1 at_once=64", live_cells, step_stress_small},
    {"large_blocks", "large blocks replaced at random",
     "events=2000 min=128k max=8M live=16 threads=1 at_once=64", live_cells, step_large_blocks},
    {"small", "batches of small blocks, freed in the order of allocation",
     "events=1000000 min=16 max=256 live=1000 threads=1 at_once=64", live_cells, step_small},
    {"mixed", "every kind of call, on small and large blocks",
     "events=500000 min=8 max=64k alignment=256 live=4000 threads=1 at_once=64", live_cells,
     step_mixed},
    {"producer_consumer", "some threads allocate into a queue, the others free from it",
     "events=1000000 min=16 max=1k live=4000 threads=2 consumers=1 at_once=64", no_cells,
     step_producer_consumer},
    {"server", "requests with short-lived blocks, and a cache shared by all threads",
     "events=1000000 min=16 max=4k request=20 live=10000 threads=4 at_once=64", request_cells,
     step_server},
    {0},
};
