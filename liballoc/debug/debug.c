/* The debug build's calls: the tuned allocator, with a label on each block and a quarantine. */
#include "liballoc/base/message.h"
#include "liballoc/debug/backend.h"
#include "liballoc/debug/finding.h"
#include "liballoc/debug/guard.h"
#include "liballoc/debug/memcheck.h"
#include "liballoc/debug/quarantine.h"
#include "liballoc/debug/registry.h"
#include "liballoc/tuned/tuned.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* Beyond any address space, and safe to add to. */
#define HOPELESS_SIZE ((size_t)1 << 60)

/* realloc moves its block, so that a stale pointer shows. But a block of some size that changes by
 * less than this part may stay, and is given room to: else growth in small steps is quadratic. */
enum {
    CREEP_DIVISOR = 8,
    CREEP_FROM = 4096
};

struct request {
    size_t size;
    size_t alignment;
    size_t slack;
    bool zeroed;
};

#define LOG(format, ...)                                                                           \
    do {                                                                                           \
        if (unlikely(settings.log)) {                                                              \
            int errno_before_log = errno;                                                          \
            write_line((int)settings.log_descriptor, "liballoc: thread %d: " format " from %p",    \
                       gettid(), __VA_ARGS__);                                                     \
            errno = errno_before_log;                                                              \
        }                                                                                          \
    } while (0)

static void *from_tuned(struct request request)
{
    size_t lead = label_lead(request.alignment);
    size_t bytes = lead + request.size + REAR_CANARY + request.slack;
    char *start = request.zeroed ? tuned_malloc_zeroed(bytes)
                                 : tuned_malloc_aligned(request.alignment, bytes);
    return start ? start + lead : NULL;
}

static void *try_to_allocate(struct request request, const struct stack *stack)
{
    void *guarded = request.slack ? NULL : guard_allocate(request.size, request.alignment);
    void *block = guarded ? guarded : from_tuned(request);
    if (!block)
        return NULL;
    registry_enter();
    *label_of(block) = (struct label){
        .size = request.size,
        .allocated_at = stacks_intern(stack),
        .alignment_bits = (uint16_t)__builtin_ctzl(request.alignment),
        .is_guarded = guarded != NULL,
    };
    label_seal(block);
    bool is_registered = set_standing(block, STANDING_LIVE);
    registry_leave();
    if (likely(is_registered))
        return block;
    release_memory_of(block);
    return NULL;
}

static void *allocate(struct request request, const struct stack *stack)
{
    void *block = NULL;
    if (likely((request.size | request.alignment) < HOPELESS_SIZE)) {
        block = try_to_allocate(request, stack);
        if (unlikely(!block)) {
            quarantine_empty();
            block = try_to_allocate(request, stack);
        }
    }
    if (unlikely(!block))
        errno = ENOMEM;
    return block;
}

/* valgrind 3.19 leaves errno alone when it has no memory to give. */
static void *with_errno(void *block)
{
    if (!block)
        errno = ENOMEM;
    return block;
}

static void *allocate_under_memcheck(enum allocation kind, size_t size, size_t alignment)
{
    if (kind == ALLOCATION_ALIGNED)
        return with_errno(memcheck.memalign(alignment, size));
    return with_errno(kind == ALLOCATION_ZEROED ? memcheck.calloc(1, size) : memcheck.malloc(size));
}

void *debug_allocate(enum allocation kind, size_t size, size_t alignment, void *caller)
{
    if (unlikely(memcheck.is_running))
        return allocate_under_memcheck(kind, size, alignment);
    struct stack stack;
    unwinder_capture(&stack, caller);
    void *block = allocate((struct request){size, alignment, 0, kind == ALLOCATION_ZEROED}, &stack);
    if (kind == ALLOCATION_ALIGNED)
        LOG("memalign(%zu, %zu) = %p", alignment, size, block, caller);
    else
        LOG("%s%zu) = %p", kind == ALLOCATION_ZEROED ? "calloc(1, " : "malloc(", size, block,
            caller);
    return block;
}

/* Returns with the registry's lock, unless the block is not a sound one that the program holds. */
static void enter_with(const void *block, enum misuse if_freed, const struct stack *stack)
{
    struct finding finding;
    registry_enter();
    if (unlikely(find_misuse(block, if_freed, &finding))) {
        registry_leave();
        finding_abort(&finding, stack);
    }
}

static void retire(void *block, const struct stack *stack)
{
    enter_with(block, MISUSE_DOUBLE_FREE, stack);
    label_of(block)->freed_at = stacks_intern(stack);
    label_seal(block);
    quarantine_admit_and_leave(block, stack);
}

void debug_free(void *block, void *caller)
{
    if (!block)
        return;
    if (unlikely(memcheck.is_running)) {
        memcheck.free(block);
        return;
    }
    LOG("free(%p)", block, caller);
    struct stack stack;
    unwinder_note_free(block, caller);
    unwinder_capture(&stack, caller);
    retire(block, &stack);
}

static bool has_room_for(const void *block, const struct label *label, size_t size)
{
    size_t lead = label_lead(label_alignment(label));
    if (label->is_guarded)
        return false;
    size_t room = tuned_usable_size((const char *)block - lead) - lead - REAR_CANARY;
    return size <= room && size >= room / 2;
}

static void resize_in_place(void *block, size_t size, const struct stack *stack)
{
    enter_with(block, MISUSE_USE_AFTER_FREE, stack);
    struct label *label = label_of(block);
    if (size < label->size) /* pointers left there would hide leaks */
        label_poison(block, size);
    label->size = size;
    label->allocated_at = stacks_intern(stack);
    label_seal(block);
    registry_leave();
}

static void *reallocate(void *block, size_t size, const struct stack *stack)
{
    enter_with(block, MISUSE_USE_AFTER_FREE, stack);
    struct label old = *label_of(block);
    registry_leave();

    size_t change = MAX(size, old.size) - MIN(size, old.size);
    bool creeps = old.size >= CREEP_FROM && change < old.size / CREEP_DIVISOR;
    if (creeps && has_room_for(block, &old, size)) {
        resize_in_place(block, size, stack);
        return block;
    }
    size_t slack = creeps ? size / CREEP_DIVISOR : 0;
    void *moved = allocate((struct request){size, MALLOC_ALIGNMENT, slack, false}, stack);
    if (moved) {
        memcpy(moved, block, MIN(size, old.size));
        retire(block, stack);
    }
    return moved;
}

void *debug_realloc(void *block, size_t size, void *caller)
{
    if (unlikely(memcheck.is_running))
        return with_errno(memcheck.realloc(block, size));
    struct stack stack;
    unwinder_capture(&stack, caller);
    void *resized = reallocate(block, size, &stack);
    LOG("realloc(%p, %zu) = %p", block, size, resized, caller);
    return resized;
}

/* Exactly what was asked for, so that every byte past it is an overrun. */
size_t backend_usable_size(const void *block)
{
    if (unlikely(memcheck.is_running))
        return memcheck.usable_size(block);
    enter_with(block, MISUSE_USE_AFTER_FREE, NULL);
    size_t size = label_of(block)->size;
    registry_leave();
    return size;
}

void debug_refuse_for_pool(void *block, void *caller)
{
    if (memcheck.is_running) {
        /* memcheck reports a free of what is no block. To free another pool's would be a mistake.
         */
        if (memcheck.usable_size(block) == 0)
            memcheck.free(block);
        else
            report("not from this pool: block %p", block);
        return;
    }
    struct stack stack;
    unwinder_capture(&stack, caller);
    enter_with(block, MISUSE_DOUBLE_FREE, &stack);
    struct finding finding = {MISUSE_WRONG_POOL, block, block, *label_of(block)};
    registry_leave();
    finding_abort(&finding, &stack);
}
