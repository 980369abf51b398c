// The only C++ in a C program, so the allocator has to find the runtime late.
#include <cstddef>
#include <new>

static int handler_calls;

// How often the handler ran before bad_alloc was caught, or -1.
extern "C" int exhaust_memory(std::size_t impossible_size)
{
    std::set_new_handler([] {
        if (++handler_calls == 2)
            std::set_new_handler(nullptr);
    });
    try {
        void *volatile block = operator new(impossible_size);
        operator delete(block);
    } catch (const std::bad_alloc &) {
        return handler_calls;
    }
    return -1;
}
