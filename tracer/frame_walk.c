#include "tracer/frame_walk.h"

#include "tracer/system.h"

#include <stdatomic.h>

/* Some stacks end in a null or a small number. This is where unw_backtrace stops. */
#define LOWEST_CODE ((uintptr_t)0x4000)

/* Returns 0 if the address is new and cannot be added. */
static uint16_t index_of(struct frame_book *book, frame_teacher *teacher, uintptr_t address)
{
    uint16_t *bucket = &book->buckets[address * HASH_MIXER >> (64 - FRAME_BOOK_BUCKET_BITS)];
    for (uint16_t index = *bucket; index; index = book->frames[index].next_in_bucket) {
        if (book->frames[index].address == address)
            return index;
    }
    struct frame_rule rule;
    if (book->count == UINT16_MAX || !teacher(address, &rule))
        return 0;
    uint16_t index = ++book->count;
    book->frames[index] = (struct known_frame){address, rule, 0, *bucket};
    atomic_signal_fence(memory_order_seq_cst); /* nothing leads to half an entry */
    *bucket = index;
    return index;
}

__attribute__((noinline)) size_t frame_walk(struct frame_book *book, frame_teacher *teacher,
                                            uintptr_t *buffer, size_t most)
{
    /* Asking for the frame's address makes the compiler save the caller's frame pointer there. */
    const uintptr_t *stack = (const uintptr_t *)__builtin_frame_address(0) + 2;
    const uintptr_t *saved_frame_pointer = stack - 2;
    struct known_frame *known = book->frames;
    size_t depth = 0;
    while (depth < most && stack[-1] >= LOWEST_CODE) {
        uintptr_t address = buffer[depth++] = stack[-1];
        if (unlikely(book->frames[known->likely_caller].address != address))
            known->likely_caller = index_of(book, teacher, address);
        known = &book->frames[known->likely_caller];

        struct frame_rule rule = known->rule;
        if (rule.kind < FRAME_FROM_STACK_POINTER)
            return rule.kind == FRAME_OUTERMOST ? depth : 0;
        const uintptr_t *callers = stack + rule.words;
        if (rule.kind == FRAME_FROM_FRAME_POINTER)
            callers = (const uintptr_t *)*saved_frame_pointer + rule.words;
        if (unlikely((uintptr_t)callers <= (uintptr_t)stack))
            return 0;
        stack = callers;
        if (rule.saved_frame_pointer)
            saved_frame_pointer = stack - rule.saved_frame_pointer;
    }
    return depth;
}
