#include "liballoc/debug/registry.h"

struct byte_map registry;
struct lock registry_lock;
THREAD_LOCAL bool is_in_registry;

char *registry_after(const void *block)
{
    size_t index = byte_map_next(&registry, (uintptr_t)block / REGISTRY_STEP + 1);
    if (index == BYTE_MAP_END)
        return NULL;
    return (char *)(index * REGISTRY_STEP +
                    (byte_map_get(&registry, index) & 1U) * MALLOC_ALIGNMENT);
}

char *registry_at_or_before(const void *address)
{
    char *last = NULL;
    for (char *block; (block = registry_after(last)) && (uintptr_t)block <= (uintptr_t)address;)
        last = block;
    return last;
}
