/* A thread's cache: a stack of marked blocks for each class, from any arena of its node.
 *
 * The thread pushes and pops with no lock and no atomic instruction. All else is under the cache's
 * lock. A stack starts with no room, and gets more as it runs over or out.
 *
 * Another thread can take the blocks, so that a sleeping thread holds none:
 *
 *   state    by                 means
 *   OPEN     the owner
 *   ASKED    another thread     no stack has room or blocks, so the owner's next call answers
 *   TAKEN    the same, later    there was no answer, and what lay below each `top` is gone
 *
 * A pop lowers `top` before it reads `floor`. So one that missed the asking has lowered `top` by
 * then, and one that saw it fails. No fence says when that store shows: the wait before taking is
 * millions of times longer than a processor holds one back, and an interrupt ends that anyway. */
#pragma once

#include "liballoc/tuned/mark.h"
#include "liballoc/tuned/slab.h"
#include "liballoc/tuned/supply.h"

/* Its stack collects the blocks of other nodes, and is never popped. */
enum {
    FAR_CLASS = 0
};

/* Slots by their addresses. Storing `top` is a release, which hands the blocks below it over. */
struct block_stack {
    _Atomic uintptr_t top;
    _Atomic uintptr_t floor, limit;
    struct slab_shape shape; /* here to share the line */
};

enum stack_event {
    STACK_UNUSED,
    STACK_RAN_OUT,
    STACK_RAN_OVER
};

struct stack_history {
    uint16_t first_slot;
    uint16_t capacity;
    uint8_t last_event;
    uint8_t pressure;
    uint8_t until_stream; /* more misses of the same kind, and they count as a stream */
    bool is_mixed;        /* it has held a block too small for a request of its class */
};

enum cache_state {
    CACHE_OPEN,
    CACHE_ASKED,
    CACHE_TAKEN
};

struct cache {
    struct block_stack stacks[CLASS_COUNT];
    struct lock lock; /* taken before the arenas' */
    enum cache_state state;
    uint64_t asked_at;
    struct taker taker; /* the owner's own */
    void **slots;
    size_t slot_count, slots_used;
    size_t capacity_bytes;
    size_t quick_turns; /* since the last answer */
    struct stack_history histories[CLASS_COUNT];
};

/* Of a stack that gives nothing. Its `top` may be anything. */
#define CLOSED_FLOOR UINTPTR_MAX

/* How many threads have a cache. Relaxed. */
extern INTERNAL _Atomic size_t cache_count;

/* The compiler would work the address out anew for each field. */
ALWAYS_INLINE struct block_stack *cache_stack(struct cache *cache, size_t size_class)
{
    struct block_stack *stack = &cache->stacks[size_class];
    __asm__("" : "+r"(stack));
    return stack;
}

/* A relaxed load, which the compiler can fold into a comparison. */
ALWAYS_INLINE uintptr_t stack_bound(const _Atomic uintptr_t *bound)
{
#ifdef __SANITIZE_THREAD__
    return relaxed_load(bound);
#else
    return *(const uintptr_t *)bound;
#endif
}

/* NULL if it is empty. */
ALWAYS_INLINE void *stack_pop(struct block_stack *stack)
{
    uintptr_t top = relaxed_load(&stack->top);
    atomic_store_explicit(&stack->top, top - sizeof(void *), memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    if (unlikely(top <= stack_bound(&stack->floor))) {
        atomic_store_explicit(&stack->top, top, memory_order_release);
        return NULL;
    }
    void *block = ((void **)top)[-1];
    ASSUME(block);
    return block;
}

/* Marks the block. False if there is no room. */
ALWAYS_INLINE bool stack_push(struct block_stack *stack, void *block)
{
    uintptr_t top = relaxed_load(&stack->top);
    if (unlikely(top >= stack_bound(&stack->limit)))
        return false;
    mark_set(block);
    *(void **)top = block;
    atomic_store_explicit(&stack->top, top + sizeof(void *), memory_order_release);
    return true;
}

/* For the owner, with no lock held. */

/* The memory is zero. */
void cache_start(struct cache *cache);

/* After a failed pop. A marked block of at least `units`, if it is a medium one, or NULL. */
void *cache_refill(struct cache *cache, size_t size_class, size_t units);

/* After a failed push. */
void cache_overflow(struct cache *cache, size_t size_class, void *block);

/* For a popped block that is too small. Its class gets blocks of the largest size from now on. */
void cache_reject(struct cache *cache, size_t size_class, void *block);

/* Puts every block back, and halves the stacks' room so many times. */
void cache_flush(struct cache *cache, unsigned halvings);

/* Whether the pages that its blocks could keep from going back are many, for the heap's size. */
bool cache_may_pin_much(const struct cache *cache);

/* For any thread. */

/* Moves it on by a state, unless it is in use. Returns whether another call has anything to do. */
bool cache_sweep(struct cache *cache);

bool cache_holds(struct cache *cache, const void *block, bool may_wait);

/* Under the cache's lock. */
ALWAYS_INLINE void **cache_bottom(const struct cache *cache, size_t size_class)
{
    return (void **)((uintptr_t)cache->slots +
                     cache->histories[size_class].first_slot * sizeof(void *));
}

ALWAYS_INLINE size_t cache_height(const struct cache *cache, size_t size_class)
{
    uintptr_t top = atomic_load_explicit(&cache->stacks[size_class].top, memory_order_acquire);
    /* A pop that is failing has it one too low, which from 0 wraps round. */
    intptr_t bytes = (intptr_t)(top - (uintptr_t)cache_bottom(cache, size_class));
    return (size_t)MAX(bytes, 0) / sizeof(void *);
}
