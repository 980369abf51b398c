/* C++ new and delete, in C, so that no C program has to load a C++ runtime.
 *
 * A program may replace only the four basic operators and expect the others to call those, so the
 * others do, by their public names. Exceptions pass through these frames, which hold nothing. */
#include "liballoc/surface/calls.h"
#include "liballoc/surface/cxx_runtime.h"

#include <stdatomic.h>

#define OPERATOR(result, name, mangled, ...) EXPORTED result name(__VA_ARGS__) __asm__(mangled)

OPERATOR(void *, cxx_new, "_Znwm", size_t);
OPERATOR(void *, cxx_new_array, "_Znam", size_t);
OPERATOR(void *, cxx_new_aligned, "_ZnwmSt11align_val_t", size_t, size_t);
OPERATOR(void *, cxx_new_array_aligned, "_ZnamSt11align_val_t", size_t, size_t);
OPERATOR(void, cxx_delete, "_ZdlPv", void *);
OPERATOR(void, cxx_delete_array, "_ZdaPv", void *);
OPERATOR(void, cxx_delete_aligned, "_ZdlPvSt11align_val_t", void *, size_t);
OPERATOR(void, cxx_delete_array_aligned, "_ZdaPvSt11align_val_t", void *, size_t);

COLD static void *retry_or_throw(size_t size, size_t alignment)
{
    for (new_handler handler; (handler = cxx_new_handler());) {
        handler();
        void *block = checked_aligned_alloc(alignment, size);
        if (block)
            return block;
    }
    cxx_throw_bad_alloc();
}

OUT_OF_LINE static void *new_or_throw(size_t size)
{
    void *block = backend_malloc(size);
    return likely(block) ? block : retry_or_throw(size, MALLOC_ALIGNMENT);
}

__attribute__((aligned(CACHE_LINE))) void *cxx_new(size_t size)
{
    void *block = backend_try_malloc(size);
    return likely(block) ? block : new_or_throw(size);
}

void *cxx_new_aligned(size_t size, size_t alignment)
{
    void *block = checked_aligned_alloc(alignment, size);
    return likely(block) ? block : retry_or_throw(size, alignment);
}

void *cxx_new_array(size_t size)
{
    return cxx_new(size);
}

void *cxx_new_array_aligned(size_t size, size_t alignment)
{
    return cxx_new_aligned(size, alignment);
}

__attribute__((aligned(CACHE_LINE))) void cxx_delete(void *block)
{
    backend_free(block);
}

void cxx_delete_aligned(void *block, size_t alignment)
{
    (void)alignment;
    backend_free(block);
}

void cxx_delete_array(void *block)
{
    cxx_delete(block);
}

void cxx_delete_array_aligned(void *block, size_t alignment)
{
    cxx_delete_aligned(block, alignment);
}

/* Sized and nothrow deletes: the extra argument, a size or a reference, is not needed. */
#define FORWARD_DELETE(name, mangled, target)                                                      \
    OPERATOR(void, name, mangled, void *, size_t);                                                 \
    void name(void *block, __attribute__((unused)) size_t extra)                                   \
    {                                                                                              \
        target(block);                                                                             \
    }

#define FORWARD_ALIGNED_DELETE(name, mangled, target, alignment)                                   \
    OPERATOR(void, name, mangled, void *, size_t, size_t);                                         \
    void name(void *block, __attribute__((unused)) size_t second,                                  \
              __attribute__((unused)) size_t third)                                                \
    {                                                                                              \
        target(block, alignment);                                                                  \
    }

FORWARD_DELETE(delete_sized, "_ZdlPvm", cxx_delete)
FORWARD_DELETE(delete_array_sized, "_ZdaPvm", cxx_delete_array)
FORWARD_DELETE(delete_nothrow, "_ZdlPvRKSt9nothrow_t", cxx_delete)
FORWARD_DELETE(delete_array_nothrow, "_ZdaPvRKSt9nothrow_t", cxx_delete_array)
FORWARD_ALIGNED_DELETE(delete_sized_aligned, "_ZdlPvmSt11align_val_t", cxx_delete_aligned, third)
FORWARD_ALIGNED_DELETE(delete_array_sized_aligned, "_ZdaPvmSt11align_val_t",
                       cxx_delete_array_aligned, third)
FORWARD_ALIGNED_DELETE(delete_aligned_nothrow, "_ZdlPvSt11align_val_tRKSt9nothrow_t",
                       cxx_delete_aligned, second)
FORWARD_ALIGNED_DELETE(delete_array_aligned_nothrow, "_ZdaPvSt11align_val_tRKSt9nothrow_t",
                       cxx_delete_array_aligned, second)

/* A nothrow new must catch what a new-handler or a replaced operator throws, which C cannot. In
 * those two cases the runtime's own nothrow form does the work: it calls the operators above. */
struct nothrow_form {
    const char *symbol;
    void *_Atomic in_runtime; /* relaxed: points to code */
};

static void *find_nothrow_form(struct nothrow_form *form)
{
    void *found = atomic_load_explicit(&form->in_runtime, memory_order_relaxed);
    if (found)
        return found;
    found = cxx_runtime_function(form->symbol);
    atomic_store_explicit(&form->in_runtime, found, memory_order_relaxed);
    return found;
}

/* Our own definitions, which the public names no longer reach once a program replaces them. */
static void *our_new(size_t) __attribute__((alias("_Znwm")));
static void *our_new_array(size_t) __attribute__((alias("_Znam")));
static void *our_new_aligned(size_t, size_t) __attribute__((alias("_ZnwmSt11align_val_t")));
static void *our_new_array_aligned(size_t, size_t) __attribute__((alias("_ZnamSt11align_val_t")));

static bool is_replaced(void *public_name, void *ours)
{
    __asm__("" : "+r"(public_name)); /* or the compiler takes the two for one */
    return public_name != ours;
}

static void *new_nothrow_in(struct nothrow_form *form, void *(*throwing)(size_t), bool replaced,
                            size_t size, const void *tag)
{
    void *block = replaced ? NULL : backend_malloc(size);
    if (block || (!replaced && !cxx_new_handler()))
        return block;
    void *(*in_runtime)(size_t, const void *) = find_nothrow_form(form);
    if (in_runtime)
        return in_runtime(size, tag);
    return replaced ? throwing(size) : NULL;
}

static void *new_aligned_nothrow_in(struct nothrow_form *form, void *(*throwing)(size_t, size_t),
                                    bool replaced, size_t size, size_t alignment, const void *tag)
{
    void *block = replaced ? NULL : checked_aligned_alloc(alignment, size);
    if (block || (!replaced && !cxx_new_handler()))
        return block;
    void *(*in_runtime)(size_t, size_t, const void *) = find_nothrow_form(form);
    if (in_runtime)
        return in_runtime(size, alignment, tag);
    return replaced ? throwing(size, alignment) : NULL;
}

#define NEW_NOTHROW "_ZnwmRKSt9nothrow_t"
OPERATOR(void *, new_nothrow, NEW_NOTHROW, size_t, const void *);
void *new_nothrow(size_t size, const void *tag)
{
    static struct nothrow_form form = {.symbol = NEW_NOTHROW};
    return new_nothrow_in(&form, cxx_new, is_replaced(cxx_new, our_new), size, tag);
}

#define NEW_ARRAY_NOTHROW "_ZnamRKSt9nothrow_t"
OPERATOR(void *, new_array_nothrow, NEW_ARRAY_NOTHROW, size_t, const void *);
void *new_array_nothrow(size_t size, const void *tag)
{
    static struct nothrow_form form = {.symbol = NEW_ARRAY_NOTHROW};
    bool replaced = is_replaced(cxx_new, our_new) || is_replaced(cxx_new_array, our_new_array);
    return new_nothrow_in(&form, cxx_new_array, replaced, size, tag);
}

#define NEW_ALIGNED_NOTHROW "_ZnwmSt11align_val_tRKSt9nothrow_t"
OPERATOR(void *, new_aligned_nothrow, NEW_ALIGNED_NOTHROW, size_t, size_t, const void *);
void *new_aligned_nothrow(size_t size, size_t alignment, const void *tag)
{
    static struct nothrow_form form = {.symbol = NEW_ALIGNED_NOTHROW};
    bool replaced = is_replaced(cxx_new_aligned, our_new_aligned);
    return new_aligned_nothrow_in(&form, cxx_new_aligned, replaced, size, alignment, tag);
}

#define NEW_ARRAY_ALIGNED_NOTHROW "_ZnamSt11align_val_tRKSt9nothrow_t"
OPERATOR(void *, new_array_aligned_nothrow, NEW_ARRAY_ALIGNED_NOTHROW, size_t, size_t,
         const void *);
void *new_array_aligned_nothrow(size_t size, size_t alignment, const void *tag)
{
    static struct nothrow_form form = {.symbol = NEW_ARRAY_ALIGNED_NOTHROW};
    bool replaced = is_replaced(cxx_new_aligned, our_new_aligned) ||
                    is_replaced(cxx_new_array_aligned, our_new_array_aligned);
    return new_aligned_nothrow_in(&form, cxx_new_array_aligned, replaced, size, alignment, tag);
}
