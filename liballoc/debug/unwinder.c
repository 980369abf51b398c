#include "liballoc/debug/unwinder.h"

#include "liballoc/base/message.h"
#include "liballoc/debug/confinement.h"

#include <dlfcn.h>
#include <errno.h>
#include <unistd.h>

/* More than there are threads unwinding at once, on most machines. */
enum {
    PERMIT_COUNT = 128
};

struct range {
    char *start, *end;
};

static __typeof__(unw_backtrace) *backtrace_into;
static unw_addr_space_t local_space;
static unw_accessors_t *accessors;
static struct range own_code, loader_code;
static bool is_wanted; /* not under memcheck, which has its own stacks */

/* Its release store pairs with the acquire in is_usable, and publishes all of the above. */
static atomic_bool is_loaded;

/* A thread holds any one while it is in libunwind, and fork takes them all, so that no child
 * inherits a lock of libunwind's. */
static struct {
    _Alignas(CACHE_LINE) struct lock lock;
} permits[PERMIT_COUNT];

static THREAD_LOCAL unsigned last_permit;

static bool is_usable(void)
{
    return atomic_load_explicit(&is_loaded, memory_order_acquire);
}

static struct range module_around(void *address)
{
    struct dl_find_object module = {0};
    _dl_find_object(address, &module);
    return (struct range){module.dlfo_map_start, module.dlfo_map_end};
}

static bool holds(struct range range, const void *address)
{
    return distance(range.start, address) < distance(range.start, range.end);
}

/* libunwind's names are macros for those of one processor. */
#define SPELLED(name) #name
#define SYMBOL_IN(library, name) ((__typeof__(name) *)dlsym(library, SPELLED(name)))

static bool bind_library(void)
{
    /* RTLD_LOCAL, or its _Unwind functions could take over the program's exceptions. */
    void *library = dlopen("libunwind.so.8", RTLD_NOW | RTLD_LOCAL);
    if (!library)
        return false;
    unw_addr_space_t *space = SYMBOL_IN(library, unw_local_addr_space);
    __typeof__(unw_get_accessors) *accessors_of = SYMBOL_IN(library, unw_get_accessors);
    __typeof__(unw_set_caching_policy) *set_policy = SYMBOL_IN(library, unw_set_caching_policy);
    backtrace_into = SYMBOL_IN(library, unw_backtrace);
    if (!space || !accessors_of || !set_policy || !backtrace_into)
        return false;
    confine(true);
    local_space = *space;
    accessors = accessors_of(local_space);
    accessors->access_mem = confined_access;
    set_policy(local_space, UNW_CACHE_NONE); /* unw_backtrace keeps a faster one for each thread */
    void *frame;
    backtrace_into(&frame, 1); /* its first use allocates, which should not look like the program */
    confine(false);
    return true;
}

static void load(void)
{
    if (!is_wanted || is_usable())
        return;
    int saved_errno = errno;
    own_code = module_around((void *)load);
    loader_code = module_around(dlsym(RTLD_DEFAULT, "__tls_get_addr"));
    if (bind_library())
        atomic_store_explicit(&is_loaded, true, memory_order_release);
    else
        report("stacks will show only the caller: %s", dlerror());
    errno = saved_errno;
}

/* The constructor usually runs before libc's own, when dlopen would start libc with no arguments
 * and no environment. Then the loading waits for the call that starts the main program. */
void unwinder_start(void)
{
    is_wanted = true;
    if (environ)
        load();
}

typedef int program_starter(void *entry, int argc, char **argv, void *init, void *fini,
                            void *loader_fini, void *stack_end);
EXPORTED program_starter __libc_start_main;

int __libc_start_main(void *entry, int argc, char **argv, void *init, void *fini, void *loader_fini,
                      void *stack_end)
{
    program_starter *next = (program_starter *)dlsym(RTLD_NEXT, "__libc_start_main");
    load();
    return next(entry, argc, argv, init, fini, loader_fini, stack_end);
}

/* Never waits: a holder may itself be waiting for the loader. */
static struct lock *take_permit(void)
{
    for (unsigned tries = 0; tries < PERMIT_COUNT; tries++) {
        if (likely(lock_try(&permits[last_permit].lock)))
            return &permits[last_permit].lock;
        last_permit = (last_permit + 1) % PERMIT_COUNT;
    }
    return NULL;
}

void unwinder_capture(struct stack *stack, void *caller)
{
    /* The loader calls us while it changes the thread-local data that libunwind would ask it for.
     */
    bool is_safe = is_usable() && !confinement.is_on && !holds(loader_code, caller);
    struct lock *permit = is_safe && settings.stack_depth > 1 ? take_permit() : NULL;
    int found = 0;
    if (likely(permit)) {
        int saved_errno = errno;
        confine(true);
        found = backtrace_into(stack->buffer, OWN_FRAMES + (int)settings.stack_depth);
        confine(false);
        errno = saved_errno;
        lock_release(permit);
    }
    int own = 0;
    while (own < found && holds(own_code, stack->buffer[own]))
        own++;
    if (own < found) {
        stack->frames = stack->buffer + own;
        stack->depth = MIN((size_t)(found - own), settings.stack_depth);
    } else {
        stack_of_caller_alone(stack, caller);
    }
}

void unwinder_note_free(const void *block, const void *caller)
{
    if (is_usable() && unlikely(holds(loader_code, caller)) &&
        !confinement_note_loader_free(block)) {
        atomic_store_explicit(&is_loaded, false, memory_order_relaxed);
        report(
            "stacks will show only the caller: an unloaded library's addresses are in use again");
    }
}

bool unwinder_name(const void *address, char *name, size_t capacity, size_t *offset)
{
    if (!is_usable())
        return false;
    int result =
        accessors->get_proc_name(local_space, (unw_word_t)address, name, capacity, offset, NULL);
    return result == 0 || result == -UNW_ENOMEM; /* the name is cut short */
}

void unwinder_visit_locks(void (*visit)(struct lock *))
{
    for (size_t i = 0; i < PERMIT_COUNT; i++)
        visit(&permits[i].lock);
}
