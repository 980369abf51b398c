/* The check pass: fills every block with a pattern of its own, and stops at the first call whose
 * result a correct allocator could not give. */
#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"
#include "replayer/worker/shadow.h"

#include <inttypes.h>
#include <stdalign.h>
#include <stdarg.h>
#include <stdio.h>

enum {
    /* Of a block resized in place, only this much is read again, so that growing one in small steps
     * takes linear time. The rest is read when it moves or is freed. */
    IN_PLACE_CHECK_BYTES = 256
};

/* By slot. Only the search for the other block of an overlap reads another thread's entry, and a
 * stale answer would do there, so the atomics are relaxed. */
struct live_block {
    _Atomic uintptr_t start, end;
    _Atomic uint64_t born; /* the event that created it, and the seed of its pattern */
};

static struct live_block *live_blocks;
static bool trace_is_over;

struct check {
    const struct call *call;
    uint64_t event, born;
};

static void prepare(struct team *team)
{
    (void)team;
    if (live_blocks) /* a forked child goes on with its parent's */
        return;
    live_blocks = map_on_demand(seat->layout.family_slots, sizeof *live_blocks);
    shadow_init();
}

static void finish(struct team *team)
{
    (void)team;
    trace_is_over = true;
}

static _Noreturn __attribute__((format(printf, 3, 4))) void
report(const struct check *check, const char *fault, const char *format, ...)
{
    char detail[256];
    va_list values;
    va_start(values, format);
    vsnprintf(detail, sizeof detail, format, values);
    va_end(values);
    if (trace_is_over)
        worker_fail("%s after the last event: %s", fault, detail);
    worker_fail("%s at event %" PRIu64 ": %s", fault, check->event, detail);
}

static uint64_t pattern_word(uint64_t seed, uint64_t index)
{
    /* No byte is zero, so that a calloc of used memory cannot pass by luck. */
    uint64_t mixed = (seed * 0x9e3779b97f4a7c15 + index) * 0xd6e8feb86659fd93;
    return (mixed ^ mixed >> 32) | 0x0101010101010101;
}

static unsigned char pattern_byte(uint64_t seed, uint64_t offset)
{
    uint64_t word = pattern_word(seed, offset / sizeof word);
    return ((const unsigned char *)&word)[offset % sizeof word];
}

static void fill(unsigned char *block, uint64_t seed, uint64_t from, uint64_t to)
{
    while (from < to) {
        uint64_t word = pattern_word(seed, from / sizeof word);
        if (from % sizeof word == 0 && to - from >= sizeof word) {
            memcpy(block + from, &word, sizeof word);
            from += sizeof word;
        } else {
            block[from] = pattern_byte(seed, from);
            from++;
        }
    }
}

/* Returns `to` if the pattern is whole. */
static uint64_t first_change(const unsigned char *block, uint64_t seed, uint64_t from, uint64_t to)
{
    while (from < to) {
        uint64_t word = pattern_word(seed, from / sizeof word);
        if (from % sizeof word == 0 && to - from >= sizeof word &&
            memcmp(block + from, &word, sizeof word) == 0)
            from += sizeof word;
        else if (block[from] == pattern_byte(seed, from))
            from++;
        else
            break;
    }
    return from;
}

static void check_unchanged(const struct check *check, const unsigned char *block, uint64_t from)
{
    uint64_t size = check->call->old_size;
    uint64_t change = first_change(block, check->born, from, size);
    if (change < size)
        report(check, "corruption",
               "byte %" PRIu64 " of the %" PRIu64 "-byte block from event %" PRIu64
               " changed while it was live",
               change, size, check->born);
}

/* C asks only that a block suit every type that fits in it. */
static uint64_t due_alignment(const struct call *call)
{
    if (call->action == ACTION_ALIGNED && allocator_can_align())
        return UINT64_C(1) << call->alignment_log2;
    uint64_t alignment = alignof(max_align_t);
    while (alignment > 1 && alignment > call->size)
        alignment /= 2;
    return alignment;
}

static void check_shape(const struct check *check, void *block)
{
    uint64_t size = check->call->size;
    uint64_t alignment = due_alignment(check->call);
    if ((uintptr_t)block % alignment)
        report(check, "misalignment", "the %" PRIu64 "-byte block at %p is not aligned to %" PRIu64,
               size, block, alignment);
    if (block && allocator.usable_size && allocator.usable_size(block) < size)
        report(check, "short block", "malloc_usable_size gives %zu for %" PRIu64 " bytes",
               allocator.usable_size(block), size);
}

static uint64_t birth_of_block_at(uintptr_t address, uint32_t other_than)
{
    for (size_t slot = 0; slot < seat->layout.slots; slot++) {
        const struct live_block *live = &live_blocks[slot];
        if (slot != other_than &&
            atomic_load_explicit(&live->start, memory_order_relaxed) <= address &&
            atomic_load_explicit(&live->end, memory_order_relaxed) > address)
            return atomic_load_explicit(&live->born, memory_order_relaxed);
    }
    return 0;
}

/* Comes before the claim and after the release, so that a claimed byte always has an owner. */
static void note_block(const struct check *check, const void *block, uint64_t size)
{
    struct live_block *live = &live_blocks[check->call->slot];
    atomic_store_explicit(&live->start, (uintptr_t)block, memory_order_relaxed);
    atomic_store_explicit(&live->end, (uintptr_t)block + size, memory_order_relaxed);
    atomic_store_explicit(&live->born, check->born, memory_order_relaxed);
}

static void claim(const struct check *check, void *block, uint64_t from)
{
    uint64_t size = check->call->size;
    uintptr_t clash;
    note_block(check, block, size);
    if (shadow_claim((uintptr_t)block + from, (uintptr_t)block + size, &clash))
        return;
    uint64_t other = birth_of_block_at(clash, check->call->slot);
    char whose[48] = "a live block";
    if (other)
        snprintf(whose, sizeof whose, "the live block from event %" PRIu64, other);
    report(check, "overlap", "the %" PRIu64 "-byte block at %p overlaps %s", size, block, whose);
}

static void *create(const struct check *check)
{
    const struct call *call = check->call;
    unsigned char *block = make_call(call, NULL);
    check_shape(check, block);
    claim(check, block, 0);
    for (uint64_t i = 0; call->action == ACTION_CALLOC && i < call->size; i++) {
        if (block[i])
            report(check, "unzeroed calloc", "byte %" PRIu64 " of %" PRIu64 " is not zero", i,
                   call->size);
    }
    fill(block, check->born, 0, call->size);
    return block;
}

static void *resize(const struct check *check, unsigned char *old_block)
{
    const struct call *call = check->call;
    uint64_t kept = call->size < call->old_size ? call->size : call->old_size;
    check_unchanged(check, old_block, kept);

    shadow_begin_move();
    unsigned char *block = make_call(call, old_block);
    uint64_t stayed = block == old_block ? kept : 0;
    shadow_release((uintptr_t)old_block + stayed, (uintptr_t)old_block + call->old_size);
    shadow_end_move();

    check_shape(check, block);
    claim(check, block, stayed);
    uint64_t from = stayed > IN_PLACE_CHECK_BYTES ? stayed - IN_PLACE_CHECK_BYTES : 0;
    uint64_t change = first_change(block, check->born, from, kept);
    if (change < kept)
        report(check, "lost realloc contents",
               "byte %" PRIu64 " differs after resizing from %" PRIu64 " to %" PRIu64 " bytes",
               change, call->old_size, call->size);
    fill(block, check->born, kept, call->size);
    return block;
}

static void *release(const struct check *check, unsigned char *block)
{
    check_unchanged(check, block, 0);
    shadow_release((uintptr_t)block, (uintptr_t)block + check->call->old_size);
    note_block(check, NULL, 0);
    return make_call(check->call, block);
}

static void perform(struct lane *lane, const struct call *call)
{
    struct check check = {.call = call, .event = lane->next_event++};
    atomic_store_explicit(&job->current_event, trace_is_over ? 0 : check.event,
                          memory_order_relaxed);
    beat();
    void **slot = &lane->blocks[call->slot];
    if (!action_has_old_block(call->action)) {
        check.born = check.event;
        *slot = create(&check);
        return;
    }
    check.born = atomic_load_explicit(&live_blocks[call->slot].born, memory_order_relaxed);
    *slot = action_releases(call->action) ? release(&check, *slot) : resize(&check, *slot);
}

const struct pass check_pass = {.prepare = prepare, .perform = perform, .finish = finish};
