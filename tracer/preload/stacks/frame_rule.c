#include "tracer/preload/stacks/frame_rule.h"

#include "tracer/preload/module.h"

/* None is an address that a process can have, and no offset leads from one to another. */
#define STACK_POINTER (UINT64_C(0x11) << 56)
#define FRAME_POINTER (UINT64_C(0x12) << 56)
#define OTHER_REGISTER (UINT64_C(0x14) << 56)
#define CONTENTS_OF(address) ((address) + (UINT64_C(0x20) << 56))

#define WORD sizeof(uintptr_t)

static bool is_words_above(uintptr_t address, uintptr_t base, uintptr_t most_words)
{
    return address - base <= most_words * WORD && (address - base) % WORD == 0;
}

bool frame_rule_read(uintptr_t address, uintptr_t *value)
{
    const uintptr_t below = UINT8_MAX * WORD;
    if (!is_words_above(address, STACK_POINTER - below, UINT8_MAX + UINT16_MAX) &&
        !is_words_above(address, FRAME_POINTER - below, UINT8_MAX + UINT16_MAX))
        return false;
    *value = CONTENTS_OF(address);
    return true;
}

#if defined(__x86_64__)

struct lesson {
    const struct stepper *stepper;
    unw_cursor_t cursor;
    uintptr_t call; /* an address within the instruction */
    struct frame_rule rule;
};

/* A DWARF expression reads memory behind our back, and would fault on the imaginary frame. The
 * state is opaque, but it cannot name one without pointing to it, and points to nothing else. */
static bool may_hold_expression(const unw_word_t *state, size_t bytes)
{
    for (size_t i = 0; i < bytes / sizeof *state; i++) {
        if ((intptr_t)state[i] > UINT16_MAX && is_readable(state[i]))
            return true;
    }
    return false;
}

static struct frame_rule rule_leading_to(const struct stepper *stepper, unw_cursor_t *caller)
{
    const struct frame_rule unusual = {FRAME_UNUSUAL, 0, 0};
    unw_word_t address = 0;
    unw_word_t stack = 0;
    unw_word_t frame = 0;
    if (stepper->get_reg(caller, UNW_REG_IP, &address) != 0 ||
        stepper->get_reg(caller, UNW_REG_SP, &stack) != 0 ||
        stepper->get_reg(caller, UNW_X86_64_RBP, &frame) != 0 ||
        address != CONTENTS_OF(stack - WORD))
        return unusual;

    bool is_from_stack = is_words_above(stack, STACK_POINTER, UINT16_MAX);
    uintptr_t base = is_from_stack ? STACK_POINTER : FRAME_POINTER;
    bool is_saved = frame != FRAME_POINTER;
    if (!is_words_above(stack, base, UINT16_MAX) ||
        (is_saved && !is_words_above(address, frame, UINT8_MAX - 1)))
        return unusual;
    return (struct frame_rule){
        .kind = is_from_stack ? FRAME_FROM_STACK_POINTER : FRAME_FROM_FRAME_POINTER,
        .saved_frame_pointer = is_saved ? (uint8_t)((CONTENTS_OF(stack) - frame) / WORD) : 0,
        .words = (uint16_t)((stack - base) / WORD),
    };
}

/* Called for each stretch of the function's code, until it returns an error. */
static int apply_if_at_call(void *context, void *state, size_t bytes, unw_word_t start,
                            unw_word_t end)
{
    struct lesson *lesson = context;
    if (lesson->call < start || lesson->call >= end)
        return 0;
    if (may_hold_expression(state, bytes))
        return -UNW_ESTOPUNWIND;
    int outcome = lesson->stepper->apply_state(&lesson->cursor, state);
    if (outcome > 0)
        lesson->rule = rule_leading_to(lesson->stepper, &lesson->cursor);
    else if (outcome == 0)
        lesson->rule.kind = FRAME_OUTERMOST;
    return -UNW_ESTOPUNWIND;
}

struct frame_rule frame_rule_learn(const struct stepper *stepper, uintptr_t return_address)
{
    unw_context_t context = {0};
    greg_t *registers = context.uc_mcontext.gregs;
    for (size_t i = 0; i < NGREG; i++)
        registers[i] = OTHER_REGISTER;
    registers[REG_RIP] = (greg_t)return_address;
    registers[REG_RSP] = STACK_POINTER;
    registers[REG_RBP] = FRAME_POINTER;

    struct lesson lesson = {.stepper = stepper, .call = return_address - 1};
    /* Code outside every module may be replaced by other code. */
    if (module_at(lesson.call).map && stepper->init_local(&lesson.cursor, &context) == 0)
        stepper->each_state(&lesson.cursor, apply_if_at_call, &lesson);
    return lesson.rule;
}

#else

struct frame_rule frame_rule_learn(const struct stepper *stepper, uintptr_t return_address)
{
    (void)stepper, (void)return_address;
    return (struct frame_rule){.kind = FRAME_UNUSUAL};
}

#endif
