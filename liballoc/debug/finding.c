#include "liballoc/debug/finding.h"

#include "liballoc/base/message.h"
#include "liballoc/debug/guard.h"
#include "liballoc/debug/registry.h"

#include <errno.h>
#include <stdlib.h>

static bool found(struct finding *finding, enum misuse misuse, const void *block,
                  const void *address)
{
    *finding = (struct finding){.misuse = misuse, .block = block, .address = address};
    if (block && misuse != MISUSE_LABEL)
        finding->label = *label_of(block);
    return true;
}

/* Only on the way to the program's end, as it leaves a sealed block's label open. */
static bool has_readable_label(const void *block)
{
    return block && (standing_of(block) != STANDING_SEALED || guard_open_label(block)) &&
           label_is_intact(block);
}

/* A label is most often lost to an overrun of the block before it, which is the one to name. */
COLD static bool blame_for_label(const char *block, struct finding *finding)
{
    const char *before = registry_at_or_before(block - 1);
    if (before && standing_of(before) != STANDING_SEALED && label_is_intact(before)) {
        const char *broken = label_broken_canary(before);
        if (broken && broken >= before)
            return found(finding, MISUSE_OVERRUN, before, broken);
    }
    return found(finding, MISUSE_LABEL, block, block);
}

bool find_broken_pattern(const void *block, bool is_freed, struct finding *finding)
{
    const char *broken = is_freed ? label_broken_poison(block) : NULL;
    if (unlikely(broken))
        return found(finding, MISUSE_WRITE_AFTER_FREE, block, broken);
    broken = label_broken_canary(block);
    return unlikely(broken) &&
           found(finding, broken < (const char *)block ? MISUSE_UNDERRUN : MISUSE_OVERRUN, block,
                 broken);
}

bool find_damage(const void *block, bool is_freed, struct finding *finding)
{
    return likely(label_is_intact(block)) ? find_broken_pattern(block, is_freed, finding)
                                          : blame_for_label(block, finding);
}

bool find_misuse(const void *pointer, enum misuse if_freed, struct finding *finding)
{
    if (likely(standing_of(pointer) == STANDING_LIVE))
        return find_damage(pointer, false, finding);
    const char *block = registry_at_or_before(pointer);
    if (has_readable_label(block) && distance(block, pointer) <= label_of(block)->size)
        return found(finding, block == pointer ? if_freed : MISUSE_INSIDE, block, pointer);
    return found(finding, MISUSE_FOREIGN, NULL, pointer);
}

bool find_bad_access(const void *address, struct finding *finding)
{
    const char *block = registry_at_or_before(address);
    if (!has_readable_label(block) || !label_of(block)->is_guarded ||
        (const char *)address >= guard_end(block))
        return false;
    if (standing_of(block) == STANDING_SEALED)
        return found(finding, MISUSE_USE_AFTER_FREE, block, address);
    return distance(block, address) >= label_of(block)->size &&
           found(finding, MISUSE_OVERRUN, block, address);
}

static void print_headline(const struct finding *finding)
{
    static const char *const names[] = {
        [MISUSE_OVERRUN] = "overrun",
        [MISUSE_UNDERRUN] = "underrun",
        [MISUSE_WRITE_AFTER_FREE] = "write after free",
        [MISUSE_USE_AFTER_FREE] = "use after free",
        [MISUSE_INSIDE] = "invalid pointer",
    };
    const void *block = finding->block;
    size_t size = finding->label.size;
    if (finding->misuse == MISUSE_FOREIGN)
        report("invalid pointer: %p was never allocated, or was freed long ago",
               (const void *)finding->address);
    else if (finding->misuse == MISUSE_LABEL)
        report("underrun: the header before block %p is overwritten", block);
    else if (finding->misuse == MISUSE_DOUBLE_FREE)
        report("double free: block %p of %zu bytes", block, size);
    else if (finding->misuse == MISUSE_WRONG_POOL)
        report("not from this pool: block %p of %zu bytes", block, size);
    else
        report("%s: at offset %td of block %p of %zu bytes", names[finding->misuse],
               (ptrdiff_t)distance(block, finding->address), block, size);
}

void finding_print(const struct finding *finding, const struct stack *noticed_at)
{
    int saved_errno = errno;
    print_headline(finding);
    if (noticed_at)
        stacks_print_frames("noticed at", noticed_at->frames, noticed_at->depth);
    stacks_print("allocated at", finding->label.allocated_at);
    stacks_print("freed at", finding->label.freed_at);
    errno = saved_errno;
}

void finding_abort(const struct finding *finding, const struct stack *noticed_at)
{
    /* Printing allocates, and so may come upon the same damage, or more of it. */
    static THREAD_LOCAL bool is_printing;
    if (!is_printing) {
        is_printing = true;
        finding_print(finding, noticed_at);
        is_printing = false;
    }
    abort();
}
