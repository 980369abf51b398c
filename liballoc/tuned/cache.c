#include "liballoc/tuned/cache.h"

#include "liballoc/base/machine.h"
#include "liballoc/tuned/footprint.h"

/* A stack doubles once its misses weigh this much. One that reverses the last weighs most, as room
 * saves those entirely, and only spreads the cost of the others. A refill weighs least, unless
 * threads wait for each other: its last blocks may stay unused. */
enum {
    PRESSURE_TO_GROW = 64,
    TURN_WEIGHT = 32,
    STREAM_WEIGHT = 8,
    SLAB_REFILL_WEIGHT = 4,
    MEDIUM_REFILL_WEIGHT = 1,
    MISSES_UNTIL_STREAM = 6
};

/* Four blocks of a slab are whole cache lines, so threads that start together share none. */
enum {
    LEAST_SLAB_CAPACITY = 4,
    MOST_SLAB_CAPACITY = 256,
    MOST_EXACT_CAPACITY = 64,
    MOST_RANGE_CAPACITY = 32
};

/* The stacks of all threads have room for at most this part of the arenas, and are half full. */
enum {
    BUDGET_FRACTION = 4
};
#define LEAST_BUDGET (256 * KIB)
#define MOST_BUDGET (8 * MIB)

/* Were the stacks full, and each block alone in its slab. */
#define HARMLESS_PINNING MIB

/* A thread whose stacks keep running out and over gets more. One that works in long streams does
 * not: it would gain little, and large batches scatter the blocks that survive. */
#define BUDGET_PER_TURN (KIB / 2)

enum {
    LEAST_SLOTS = 32,
    MILLISECONDS_TO_ANSWER = 50
};

_Atomic size_t cache_count;

void cache_start(struct cache *cache)
{
    for (size_t size_class = 1; size_class <= SLAB_CLASSES; size_class++)
        cache->stacks[size_class].shape = slab_shape_of(size_class);
}

static void set_height(struct cache *cache, size_t size_class, size_t height)
{
    atomic_store_explicit(&cache->stacks[size_class].top,
                          (uintptr_t)cache_bottom(cache, size_class) + height * sizeof(void *),
                          memory_order_release);
}

/* Gives a stack the next unused slots, and moves its blocks there from `old`. */
static void place(struct cache *cache, size_t size_class, void *const *old, size_t height)
{
    struct stack_history *history = &cache->histories[size_class];
    history->first_slot = (uint16_t)cache->slots_used;
    cache->slots_used += history->capacity;
    void **bottom = cache_bottom(cache, size_class);
    for (size_t i = 0; i < height; i++)
        bottom[i] = old[i];
    relaxed_store(&cache->stacks[size_class].floor, (uintptr_t)bottom);
    relaxed_store(&cache->stacks[size_class].limit,
                  (uintptr_t)bottom + history->capacity * sizeof(void *));
    set_height(cache, size_class, height);
}

static size_t total_capacity(const struct cache *cache)
{
    size_t total = 0;
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++)
        total += cache->histories[size_class].capacity;
    return total;
}

/* Moves all stacks into new slots with room for `extra` more. False if there is no memory. */
static bool move_slots(struct cache *cache, size_t extra)
{
    size_t count = MAX((total_capacity(cache) + extra) * 3 / 2, LEAST_SLOTS);
    void **fresh = supply_allocate_internal(&cache->taker, count * sizeof *fresh, MALLOC_ALIGNMENT);
    if (!fresh)
        return false;
    void **old = cache->slots;
    cache->slot_count = count;
    cache->slots_used = 0;
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        cache->slots = old;
        void **bottom = cache_bottom(cache, size_class);
        size_t height = cache_height(cache, size_class);
        cache->slots = fresh;
        place(cache, size_class, bottom, height);
    }
    if (old)
        supply_free(old);
    return true;
}

static size_t most_capacity(size_t size_class)
{
    if (size_class <= SLAB_CLASSES)
        return size_class == FAR_CLASS ? MOST_RANGE_CAPACITY : MOST_SLAB_CAPACITY;
    if (!options.thread_cache)
        return 0;
    return size_class <= EXACT_CLASSES ? MOST_EXACT_CAPACITY : MOST_RANGE_CAPACITY;
}

static size_t budget(const struct cache *cache)
{
    size_t share = footprint_of(arenas) / BUDGET_FRACTION / MAX(relaxed_load(&cache_count), 1);
    return MIN(MAX(share, LEAST_BUDGET) + cache->quick_turns * BUDGET_PER_TURN, MOST_BUDGET);
}

static void enlarge(struct cache *cache, size_t size_class)
{
    struct stack_history *history = &cache->histories[size_class];
    size_t least = size_class <= SLAB_CLASSES ? LEAST_SLAB_CAPACITY : 2;
    size_t capacity = MAX(2 * (size_t)history->capacity, least);
    size_t added = (capacity - history->capacity) * class_units(size_class) * BLOCK_UNIT;
    if (capacity > most_capacity(size_class) || cache->capacity_bytes + added > budget(cache))
        return;
    if (cache->slots_used + capacity > cache->slot_count && !move_slots(cache, capacity))
        return;
    cache->capacity_bytes += added;
    history->capacity = (uint16_t)capacity;
    place(cache, size_class, cache_bottom(cache, size_class), cache_height(cache, size_class));
}

/* Returns how many blocks to move: in a stream all that fit, and else half. */
static size_t note_miss(struct cache *cache, size_t size_class, enum stack_event event)
{
    struct stack_history *history = &cache->histories[size_class];
    bool is_turn = history->last_event != STACK_UNUSED && history->last_event != event;
    unsigned weight = is_turn ? TURN_WEIGHT : STREAM_WEIGHT;
    if (!is_turn && event == STACK_RAN_OUT && !taker_is_hurried(&cache->taker))
        weight = size_class <= SLAB_CLASSES ? SLAB_REFILL_WEIGHT : MEDIUM_REFILL_WEIGHT;
    history->last_event = (uint8_t)event;
    cache->quick_turns += is_turn && history->until_stream;
    history->until_stream =
        (uint8_t)(is_turn ? MISSES_UNTIL_STREAM : saturating_subtract(history->until_stream, 1));
    history->pressure = (uint8_t)(history->pressure + weight);
    if (history->pressure >= PRESSURE_TO_GROW ||
        (!history->capacity && size_class <= SLAB_CLASSES)) {
        history->pressure = 0;
        enlarge(cache, size_class);
    }
    return !history->until_stream || history->capacity <= LEAST_SLAB_CAPACITY
               ? history->capacity
               : history->capacity / 2U;
}

static void flush(struct cache *cache, unsigned halvings)
{
    cache->capacity_bytes = 0;
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        struct stack_history *history = &cache->histories[size_class];
        if (!history->capacity)
            continue;
        supply_put_back(cache_bottom(cache, size_class), cache_height(cache, size_class));
        history->capacity = (uint16_t)(history->capacity >> halvings & ~1U);
        history->is_mixed &= history->capacity > 0;
        cache->capacity_bytes += history->capacity * class_units(size_class) * BLOCK_UNIT;
    }
    if (cache->slots && !total_capacity(cache)) {
        supply_free(cache->slots);
        cache->slots = NULL;
        cache->slot_count = 0;
    }
    cache->slots_used = 0;
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++)
        place(cache, size_class, NULL, 0);
    cache->state = CACHE_OPEN;
}

/* The blocks at the bottom of a stack would else stay there for good, and pin their pages. */
ALWAYS_INLINE void lock_and_answer(struct cache *cache)
{
    lock_acquire(&cache->lock);
    if (unlikely(cache->state != CACHE_OPEN)) {
        flush(cache, 1);
        taker_review(&cache->taker);
        cache->quick_turns = 0;
    }
}

void cache_flush(struct cache *cache, unsigned halvings)
{
    lock_acquire(&cache->lock);
    flush(cache, halvings);
    lock_release(&cache->lock);
}

bool cache_may_pin_much(const struct cache *cache)
{
    return cache->slots_used * GRANULE + cache->capacity_bytes >
           MAX(footprint_of(arenas) / BUDGET_FRACTION, HARMLESS_PINNING);
}

void *cache_refill(struct cache *cache, size_t size_class, size_t units)
{
    lock_and_answer(cache);
    /* If the thread has only just got its cache, libc may have used that since the pop. */
    supply_put_back(cache_bottom(cache, size_class), cache_height(cache, size_class));
    set_height(cache, size_class, 0);
    const struct stack_history *history = &cache->histories[size_class];
    size_t wanted = note_miss(cache, size_class, STACK_RAN_OUT);
    /* Blocks of one size serve a range only if they are rounded up, which has to be worth it. */
    if (size_class > EXACT_CLASSES && !history->until_stream && !taker_is_hurried(&cache->taker))
        wanted = 1;
    else if (history->is_mixed)
        units = class_units(size_class);

    void *block = NULL;
    if (wanted <= 1) {
        supply_take(&cache->taker, size_class, units, &block + 1, 1);
    } else {
        void **bottom = cache_bottom(cache, size_class);
        size_t count = supply_take(&cache->taker, size_class, units, bottom + wanted, wanted);
        for (size_t i = 0; count < wanted && i < count; i++)
            bottom[i] = bottom[i + wanted - count];
        block = count ? bottom[--count] : NULL;
        set_height(cache, size_class, count);
    }
    lock_release(&cache->lock);
    return block;
}

/* The oldest blocks go, as the newest are in the processor's cache. */
void cache_overflow(struct cache *cache, size_t size_class, void *block)
{
    lock_and_answer(cache);
    size_t leaving = note_miss(cache, size_class, STACK_RAN_OVER);
    size_t height = cache_height(cache, size_class);
    if (height && height == cache->histories[size_class].capacity) {
        void **bottom = cache_bottom(cache, size_class);
        supply_put_back(bottom, leaving);
        for (size_t i = leaving; i < height; i++)
            bottom[i - leaving] = bottom[i];
        set_height(cache, size_class, height - leaving);
    }
    if (!stack_push(&cache->stacks[size_class], block)) {
        mark_set(block);
        supply_put_back(&block, 1);
    }
    lock_release(&cache->lock);
}

void cache_reject(struct cache *cache, size_t size_class, void *block)
{
    lock_acquire(&cache->lock);
    cache->histories[size_class].is_mixed = true;
    lock_release(&cache->lock);
    supply_put_back(&block, 1);
}

/* In a forked child, a lock may be held for good by a thread that is gone. */
static bool try_as_other(struct cache *cache)
{
    return !relaxed_load(&cache->lock.held) && lock_try(&cache->lock);
}

static void ask(struct cache *cache)
{
    for (struct block_stack *stack = cache->stacks; stack < cache->stacks + CLASS_COUNT; stack++) {
        relaxed_store(&stack->floor, CLOSED_FLOOR);
        relaxed_store(&stack->limit, 0);
    }
    cache->asked_at = machine_milliseconds();
    cache->state = CACHE_ASKED;
}

static void take_blocks(struct cache *cache)
{
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        size_t height = cache_height(cache, size_class);
        supply_put_back(cache_bottom(cache, size_class), height);
        cache->histories[size_class].first_slot += (uint16_t)height;
    }
    cache->state = CACHE_TAKEN;
}

bool cache_sweep(struct cache *cache)
{
    if (!try_as_other(cache)) /* its owner, if there is one, wakes the sweeper next */
        return false;
    if (cache->state == CACHE_OPEN && cache->slots)
        ask(cache);
    else if (cache->state == CACHE_ASKED &&
             machine_milliseconds() - cache->asked_at >= MILLISECONDS_TO_ANSWER)
        take_blocks(cache);
    bool has_more = cache->state == CACHE_ASKED;
    lock_release(&cache->lock);
    return has_more;
}

/* The owner may go on pushing and popping, but never a block that the caller really holds. */
__attribute__((no_sanitize("thread"))) bool cache_holds(struct cache *cache, const void *block,
                                                        bool may_wait)
{
    if (may_wait)
        lock_acquire(&cache->lock);
    else if (!try_as_other(cache))
        return false;
    bool is_found = false;
    for (size_t size_class = 0; size_class < CLASS_COUNT; size_class++) {
        void *const volatile *bottom = cache_bottom(cache, size_class);
        for (size_t left = cache_height(cache, size_class); left > 0; left--)
            is_found |= bottom[left - 1] == block;
    }
    lock_release(&cache->lock);
    return is_found;
}
