#include "tracer/preload/stacks/frame_walk.h"

#include "tracer/preload/system.h"

#include <stdatomic.h>

/* Some stacks end in a null or a small number. This is where unw_backtrace stops. */
#define LOWEST_CODE ((uintptr_t)0x4000)

/* Bounds the pages that a wild frame pointer can have checked. */
#define LARGEST_FRAME ((uintptr_t)512 << 10)

static void start_checking(struct frame_book *book, uintptr_t own_frame)
{
    book->checked_end = 0;
    atomic_signal_fence(memory_order_seq_cst); /* no start is ever paired with another's end */
    book->checked_start = own_frame & -SMALLEST_PAGE;
    atomic_signal_fence(memory_order_seq_cst);
    book->checked_end = book->checked_start + SMALLEST_PAGE;
}

static bool check_up_to(struct frame_book *book, uintptr_t end)
{
    if (end - book->checked_end > LARGEST_FRAME)
        return false;
    while (book->checked_end < end && is_readable(book->checked_end))
        book->checked_end += SMALLEST_PAGE;
    return book->checked_end >= end;
}

/* Returns 0 if the address is new and cannot be added. */
static uint16_t index_of(struct frame_book *book, frame_teacher *teacher, void *context,
                         uintptr_t address)
{
    uint16_t *bucket = &book->buckets[address * HASH_MIXER >> (64 - FRAME_BOOK_BUCKET_BITS)];
    for (uint16_t index = *bucket; index; index = book->frames[index].next_in_bucket) {
        if (book->frames[index].address == address)
            return index;
    }
    struct frame_rule rule;
    if (book->count == UINT16_MAX || !teacher(context, address, &rule))
        return 0;
    uint16_t index = ++book->count;
    book->frames[index] = (struct known_frame){address, rule, 0, *bucket};
    atomic_signal_fence(memory_order_seq_cst); /* nothing leads to half an entry */
    *bucket = index;
    return index;
}

__attribute__((noinline)) size_t frame_walk(struct frame_book *book, frame_teacher *teacher,
                                            void *context, uintptr_t *buffer, size_t most)
{
    /* Asking for the frame's address makes the compiler save the caller's frame pointer there. */
    const uintptr_t *stack = (const uintptr_t *)__builtin_frame_address(0) + 2;
    const uintptr_t *saved_frame_pointer = stack - 2;
    uintptr_t own_frame = (uintptr_t)saved_frame_pointer;
    if (unlikely(own_frame < book->checked_start || own_frame >= book->checked_end))
        start_checking(book, own_frame);

    struct known_frame *known = book->frames;
    size_t depth = 0;
    while (depth < most && stack[-1] >= LOWEST_CODE) {
        uintptr_t address = buffer[depth++] = stack[-1];
        if (unlikely(book->frames[known->likely_caller].address != address))
            known->likely_caller = index_of(book, teacher, context, address);
        known = &book->frames[known->likely_caller];

        struct frame_rule rule = known->rule;
        if (rule.kind < FRAME_FROM_STACK_POINTER)
            return rule.kind == FRAME_OUTERMOST ? depth : 0;
        const uintptr_t *callers = stack + rule.words;
        if (rule.kind == FRAME_FROM_FRAME_POINTER)
            callers = (const uintptr_t *)*saved_frame_pointer + rule.words;
        uintptr_t end = (uintptr_t)callers;
        if (unlikely(end <= (uintptr_t)stack ||
                     (end > book->checked_end && !check_up_to(book, end))))
            return is_readable(end - sizeof end) ? 0 : depth; /* no other way would get further */
        stack = callers;
        if (rule.saved_frame_pointer)
            saved_frame_pointer = stack - rule.saved_frame_pointer;
    }
    return depth;
}
