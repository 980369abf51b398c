/* C++ operator new and delete, in all their forms.
 *
 * The C++ library's operators call malloc and free, which record them, so they are only passed on.
 * An allocator's own operators may not, and are recorded here. The guard is never held across an
 * operator new: the new-handler's calls are recorded like any others, and an exception passes
 * through these frames with nothing to undo. */
#include "tracer/preload/hook.h"

#include "tracer/preload/module.h"

#include <dlfcn.h>
#include <stdlib.h>

/* Every form takes up to three arguments, each an integer or a pointer in a register, so one type
 * can call them all on both supported ABIs. */
typedef void *new_function(size_t size, uintptr_t second, uintptr_t third);
typedef void delete_function(void *block, uintptr_t second, uintptr_t third);

struct new_call {
    const struct optional_function *entry;
    size_t size, alignment;
    uintptr_t second, third;
    uintptr_t caller;
    bool may_throw;
};

static void *find_in_library(const char *path, const char *symbol)
{
    void *handle = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
    if (!handle)
        return NULL;
    void *function = dlsym(handle, symbol);
    next.dlclose(handle);
    return module_at((uintptr_t)function).map == module_of_tracer().map ? NULL : function;
}

/* What the operator means to its caller's module and that one's dependencies; or else, as after a
 * tail call, to a C++ library that is loaded. NULL if there is none. Slow. */
static void *find_local_operator(const struct optional_function *entry, uintptr_t caller)
{
    struct module module = module_at(caller);
    const char *const scopes[] = {module.map ? module.map->l_name : "", "libstdc++.so.6",
                                  "libc++abi.so.1"};
    uintptr_t guard = thread.guard;
    guard_set(guard ? guard : STACK_PLACE);
    void *function = NULL;
    for (size_t i = 0; i < sizeof scopes / sizeof *scopes && !function; i++)
        function = *scopes[i] ? find_in_library(scopes[i], entry->symbol) : NULL;
    guard_set(guard);
    return function;
}

/* For plugins of a program that has no C++ library in the global scope. Theirs is needed only when
 * memory runs out, for its new-handler and its exception, or to reach the program's own operators.
 */
static void *new_without_library(const struct new_call *call)
{
    void *block = NULL;
    size_t size = call->size ? call->size : 1;
    if (!next.program_replaces_new)
        block = call->alignment ? aligned_alloc(call->alignment, size) : malloc(size);
    if (block)
        return block;
    new_function *function = (new_function *)find_local_operator(call->entry, call->caller);
    if (function)
        return function(call->size, call->second, call->third);
    if (call->may_throw)
        abort();
    return NULL;
}

static void *new_from_allocator(const struct new_call *call)
{
    thread.last_block = NULL;
    void *block = ((new_function *)call->entry->function)(call->size, call->second, call->third);
    if (!block || block == thread.last_block) /* it called malloc, or another form of new */
        return block;
    struct lane *lane = hook_enter_allocation(call->caller);
    enum spool_type type = call->alignment ? SPOOL_ALIGNED : SPOOL_MALLOC;
    return lane ? hook_leave_allocation(lane, type, block, call->size, call->alignment) : block;
}

__attribute__((noinline)) static void *new_slowly(enum cxx_form form, bool is_array, size_t size,
                                                  uintptr_t second, uintptr_t third,
                                                  uintptr_t caller)
{
    hook_ensure_next();
    bool is_aligned = form == CXX_NEW_ALIGNED || form == CXX_NEW_ALIGNED_NOTHROW;
    struct new_call call = {
        .entry = &next.operators[form][is_array],
        .size = size,
        .alignment = is_aligned ? second : 0,
        .second = second,
        .third = third,
        .caller = caller,
        .may_throw = form == CXX_NEW || form == CXX_NEW_ALIGNED,
    };
    if (!call.entry->function)
        return new_without_library(&call);
    if (call.entry->bypasses_malloc)
        return new_from_allocator(&call);
    return ((new_function *)call.entry->function)(size, second, third);
}

__attribute__((noinline)) static void delete_slowly(const struct optional_function *entry,
                                                    void *block, uintptr_t second, uintptr_t third,
                                                    uintptr_t caller)
{
    hook_ensure_next();
    void *function = entry->function;
    if (!function && next.program_replaces_new)
        function = find_local_operator(entry, caller);
    if (!function) {
        free(block);
        return;
    }
    struct lane *lane = entry->bypasses_malloc ? hook_enter_free(block) : NULL;
    ((delete_function *)function)(block, second, third);
    if (lane)
        guard_drop();
}

#define DEFINE_NEW(name, form, is_array)                                                           \
    EXPORT new_function name;                                                                      \
    void *name(size_t size, uintptr_t second, uintptr_t third)                                     \
    {                                                                                              \
        const struct optional_function *entry = &next.operators[form][is_array];                   \
        if (entry->function && !entry->bypasses_malloc)                                            \
            return ((new_function *)entry->function)(size, second, third);                         \
        return new_slowly(form, is_array, size, second, third, CALLER);                            \
    }

#define DEFINE_DELETE(name, form, is_array)                                                        \
    EXPORT delete_function name;                                                                   \
    void name(void *block, uintptr_t second, uintptr_t third)                                      \
    {                                                                                              \
        const struct optional_function *entry = &next.operators[form][is_array];                   \
        if (entry->function && !entry->bypasses_malloc)                                            \
            ((delete_function *)entry->function)(block, second, third);                            \
        else                                                                                       \
            delete_slowly(entry, block, second, third, CALLER);                                    \
    }

#define NEW(form, rest) DEFINE_NEW(_Znwm##rest, form, false) DEFINE_NEW(_Znam##rest, form, true)
#define DELETE(form, rest)                                                                         \
    DEFINE_DELETE(_ZdlPv##rest, form, false) DEFINE_DELETE(_ZdaPv##rest, form, true)

NEW(CXX_NEW, )
NEW(CXX_NEW_NOTHROW, RKSt9nothrow_t)
NEW(CXX_NEW_ALIGNED, St11align_val_t)
NEW(CXX_NEW_ALIGNED_NOTHROW, St11align_val_tRKSt9nothrow_t)
DELETE(CXX_DELETE, )
DELETE(CXX_DELETE_NOTHROW, RKSt9nothrow_t)
DELETE(CXX_DELETE_SIZED, m)
DELETE(CXX_DELETE_ALIGNED, St11align_val_t)
DELETE(CXX_DELETE_ALIGNED_NOTHROW, St11align_val_tRKSt9nothrow_t)
DELETE(CXX_DELETE_SIZED_ALIGNED, mSt11align_val_t)
