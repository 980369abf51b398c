#include "liballoc/surface/cxx_runtime.h"

#include "liballoc/base/message.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>

/* The names and layouts are those of the Itanium C++ ABI. */
#define THROW "__cxa_throw"
#define ALLOCATE_EXCEPTION "__cxa_allocate_exception"
#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"
#define BAD_ALLOC_METHODS "_ZTVSt9bad_alloc"
#define EXCEPTION_TYPE "_ZTISt9exception"
#define DERIVED_TYPE_METHODS "_ZTVN10__cxxabiv120__si_class_type_infoE"

/* Bound at start-up in a C++ program, as a look-up needs memory just when there is none. These
 * references also make the linker export the symbols from a program with a static runtime. */
#define LINKED(name, symbol) extern char linked_##name[] __asm__(symbol) __attribute__((weak))
LINKED(throw, THROW);
LINKED(allocate_exception, ALLOCATE_EXCEPTION);
LINKED(get_new_handler, GET_NEW_HANDLER);
LINKED(bad_alloc_methods, BAD_ALLOC_METHODS);
LINKED(exception_type, EXCEPTION_TYPE);
LINKED(derived_type_methods, DERIVED_TYPE_METHODS);

struct module_query {
    size_t to_skip;
    char path[PATH_MAX];
};

static int copy_path(struct dl_phdr_info *module, size_t size, void *argument)
{
    (void)size;
    struct module_query *query = argument;
    if (query->to_skip--)
        return 0;
    snprintf(query->path, sizeof query->path, "%s", module->dlpi_name);
    return 1;
}

/* NULL unless the module defines the symbol itself, and not by way of what it links. */
static void *own_definition(void *handle, const char *symbol)
{
    void *found = dlsym(handle, symbol);
    struct link_map *module;
    void *definer;
    Dl_info unused;
    bool is_own = found && dlinfo(handle, RTLD_DI_LINKMAP, &module) == 0 &&
                  dladdr1(found, &unused, &definer, RTLD_DL_LINKMAP) && definer == module;
    return is_own ? found : NULL;
}

/* A runtime is a module that defines __cxa_throw, also one that only a plugin can see. dlopen must
 * not be called from within dl_iterate_phdr, which holds a lock that it takes second. */
void *cxx_runtime_function(const char *symbol)
{
    void *found = NULL;
    struct module_query query;
    for (size_t i = 1; !found && (query.to_skip = i, dl_iterate_phdr(copy_path, &query)); i++) {
        void *handle = dlopen(query.path, RTLD_LAZY | RTLD_NOLOAD);
        if (!handle)
            continue;
        found = own_definition(handle, THROW) ? own_definition(handle, symbol) : NULL;
        dlclose(handle);
    }
    return found;
}

static void *linked_or_found(void *linked, const char *symbol)
{
    return linked_throw ? linked : cxx_runtime_function(symbol);
}

new_handler cxx_new_handler(void)
{
    new_handler (*get)(void) = linked_or_found(linked_get_new_handler, GET_NEW_HANDLER);
    return get ? get() : NULL;
}

/* A static runtime holds bad_alloc only if the program names it, so here is that class again, for
 * a handler of its base. */
struct type_with_base {
    const void *methods;
    const char *name;
    const void *base;
};

struct exception_methods {
    ptrdiff_t offset_to_top;
    const struct type_with_base *type;
    void (*destroy)(void *);
    void (*destroy_and_delete)(void *);
    const char *(*what)(const void *);
};

static void destroy(void *exception)
{
    (void)exception;
}

static const char *what(const void *exception)
{
    (void)exception;
    return "std::bad_alloc";
}

/* NULL if the runtime lacks the parts for it. */
static const struct exception_methods *own_bad_alloc(void)
{
    static struct type_with_base type = {.name = "St9bad_alloc"};
    static const struct exception_methods methods = {0, &type, destroy, free, what};
    const struct exception_methods *of_types =
        linked_or_found(linked_derived_type_methods, DERIVED_TYPE_METHODS);
    const void *base = linked_or_found(linked_exception_type, EXCEPTION_TYPE);
    if (!of_types || !base)
        return NULL;
    /* Threads that throw at once store the same. */
    __atomic_store_n(&type.methods, &of_types->destroy, __ATOMIC_RELAXED);
    __atomic_store_n(&type.base, base, __ATOMIC_RELAXED);
    return &methods;
}

void cxx_throw_bad_alloc(void)
{
    void (*throw_exception)(void *, const void *, void (*)(void *)) =
        linked_or_found(linked_throw, THROW);
    void *(*allocate)(size_t) = linked_or_found(linked_allocate_exception, ALLOCATE_EXCEPTION);
    const struct exception_methods *methods =
        linked_or_found(linked_bad_alloc_methods, BAD_ALLOC_METHODS);
    methods = methods ? methods : own_bad_alloc();
    if (throw_exception && allocate && methods) {
        const void **exception = allocate(sizeof *exception);
        *exception = &methods->destroy; /* an object points to its first method */
        throw_exception(exception, methods->type, NULL);
    }
    report("out of memory in operator new, and no C++ runtime to throw bad_alloc");
    abort();
}
