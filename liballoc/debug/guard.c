#include "liballoc/debug/guard.h"

#include "liballoc/base/message.h"
#include "liballoc/base/os.h"
#include "liballoc/debug/finding.h"
#include "liballoc/debug/registry.h"

#include <signal.h>

/* Each takes two of the 65,530 mappings that the kernel usually allows; the program needs some. */
enum {
    MOST_GUARDED = 24000
};

static atomic_size_t guarded_count; /* relaxed: only a limit */
static struct sigaction earlier_action;

static void pass_on(int number, siginfo_t *info, void *context)
{
    if (earlier_action.sa_handler == SIG_DFL || earlier_action.sa_handler == SIG_IGN) {
        sigaction(number, &earlier_action, NULL);
        if (info->si_code <= 0) /* sent by a process; a real fault comes again by itself */
            raise(number);
    } else if (earlier_action.sa_flags & SA_SIGINFO) {
        earlier_action.sa_sigaction(number, info, context);
    } else {
        earlier_action.sa_handler(number);
    }
}

static void on_fault(int number, siginfo_t *info, void *context)
{
    struct finding finding;
    bool is_ours = false;
    if (info->si_code == SEGV_ACCERR && !is_in_registry) {
        registry_enter();
        is_ours = find_bad_access(info->si_addr, &finding);
        registry_leave();
    }
    if (!is_ours) {
        pass_on(number, info, context);
        return;
    }
    struct stack stack;
    unwinder_capture(&stack, NULL);
    stack.frames++; /* past the return from the signal */
    if (--stack.depth)
        stack.frames[0] = (char *)stack.frames[0] + 1; /* the instruction itself, and no call */
    finding_abort(&finding, &stack);
}

void guard_start(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    if (settings.guard_pages)
        sigaction(SIGSEGV, &action, &earlier_action);
}

static bool has_room(void)
{
    static atomic_flag has_warned = ATOMIC_FLAG_INIT;
    if (atomic_load_explicit(&guarded_count, memory_order_relaxed) < MOST_GUARDED)
        return true;
    if (!atomic_flag_test_and_set(&has_warned))
        report("%d blocks have guard pages, and more get only canaries; guard_from=SIZE keeps the "
               "guards for larger blocks",
               MOST_GUARDED);
    return false;
}

void *guard_allocate(size_t size, size_t alignment)
{
    if (likely(!settings.guard_pages) || size < settings.guard_from)
        return NULL;
    size_t page = os_page_size();
    if (alignment > page || !has_room())
        return NULL;
    size_t open = round_up(sizeof(struct label) + round_up(size, alignment), page);
    char *start = os_map(NULL, open + page);
    if (!start)
        return NULL;
    if (!os_set_accessible(start + open, page, false)) {
        os_unmap(start, open + page);
        return NULL;
    }
    atomic_fetch_add_explicit(&guarded_count, 1, memory_order_relaxed);
    return start + open - round_up(size, alignment);
}

char *guard_end(const void *block)
{
    return align_up((const char *)block + label_of(block)->size, os_page_size()) + os_page_size();
}

struct guarded_pages guard_pages_of(const void *block)
{
    char *start = align_down(label_of(block), os_page_size());
    return (struct guarded_pages){start, distance(start, guard_end(block))};
}

/* The label lies in the first two pages, which keep their contents. */
bool guard_seal(struct guarded_pages pages)
{
    size_t page = os_page_size();
    if (!os_set_accessible(pages.start, pages.length, false))
        return false;
    if (pages.length > 3 * page)
        os_discard(pages.start + 2 * page, pages.length - 2 * page);
    return true;
}

bool guard_open_label(const void *block)
{
    char *start = align_down(label_of(block), os_page_size());
    return os_set_accessible(start, distance(start, align_up(block, os_page_size())), true);
}

void guard_release(struct guarded_pages pages)
{
    os_unmap(pages.start, pages.length);
    atomic_fetch_sub_explicit(&guarded_count, 1, memory_order_relaxed);
}
