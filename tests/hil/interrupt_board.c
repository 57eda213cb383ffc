/* QEMU's MPS2 Cortex-M4F as the board of the exported interrupt example. SysTick stands in for the
 * ADC's interrupt, and an LED for the pin. The test supplies ADC_COUNTS, and reads the UART. */
#define PQ_EXAMPLE_BOARD
#include "adc_counts.h"
#include "examples/interrupt.c"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CTRL REGISTER(0x40004008u)
#define UART_BAUDDIV REGISTER(0x40004010u)
#define LEDS REGISTER(0x40028000u)
#define SYSTICK_CTRL REGISTER(0xE000E010u)
#define SYSTICK_RELOAD REGISTER(0xE000E014u)
#define AIRCR REGISTER(0xE000ED0Cu)
#define CPACR REGISTER(0xE000ED88u)

/* A tick is 40 instructions, so this is 6.4 kHz on a core that runs 102 million a second. */
#define PERIOD_TICKS 400u
#define ROUND_TOWARD_ZERO (3u << 22)
#define FRAMES (sizeof ADC_COUNTS / sizeof ADC_COUNTS[0])

static volatile uint32_t frames, is_summing, sums_interrupted;
static uint32_t wrong_sums, sum_alone;
static uint8_t pin[FRAMES];

static void put(char letter)
{
    while (UART_STATE & 1u) {
    }
    UART_DATA = (uint32_t)letter;
}

/* A line with a name, and bytes in hexadecimal. */
static void send(const char *name, const volatile void *data, size_t bytes)
{
    const volatile uint8_t *byte = data;

    while (*name) put(*name++);
    for (put(' '); bytes--; byte++) {
        put("0123456789abcdef"[*byte >> 4]);
        put("0123456789abcdef"[*byte & 15u]);
    }
    put('\n');
}

/* Float work for the main loop, whose result shows any register that an interrupt disturbs. */
static uint32_t sum(void)
{
    static volatile float step = 0.37f;
    pq_float_bits total = {0.0f};

    for (int k = 0; k < 40; k++) total.value += pq_sincos(step * (float)k).sin / 3.0f;
    return total.bits;
}

/* The main loop rounds its own way, which must not reach the monitor. */
void board_start_sampling(void)
{
    __asm__ volatile("vmsr fpscr, %0" : : "r"(ROUND_TOWARD_ZERO) : "memory");
    sum_alone = sum();
    SYSTICK_RELOAD = PERIOD_TICKS - 1u;
    SYSTICK_CTRL = 7u; /* the core's clock, the interrupt, and the counter */
}

void board_read_adc(uint16_t *counts)
{
    for (size_t c = 0; c < PQ_CONFIG_CHANNELS; c++) counts[c] = ADC_COUNTS[frames][c];
}

void board_set_alarm_pin(int on) { LEDS = (uint32_t)on; }

void board_report(const pq_event *event) { send("event", event, sizeof *event); }

int board_other_work(float frequency_hz, uint32_t events_lost)
{
    static int has_ended; /* one more turn takes the last events and the last frequency */

    is_summing = 1;
    wrong_sums += sum() != sum_alone;
    is_summing = 0;
    if (!has_ended) {
        has_ended = frames == FRAMES;
        return 1;
    }
    send("frequency_hz", &frequency_hz, sizeof frequency_hz);
    send("events_lost", &events_lost, sizeof events_lost);
    send("wrong_sums", &wrong_sums, sizeof wrong_sums);
    send("sums_interrupted", &sums_interrupted, sizeof sums_interrupted);
    send("pin", pin, sizeof pin);
    send("state", monitor.raw, PQ_CONFIG_STATE_BYTES);
    return 0;
}

static void on_systick(void)
{
    if (frames == FRAMES) return;
    on_adc_interrupt();
    pin[frames++] = (uint8_t)LEDS;
    sums_interrupted += is_summing;
}

/* Asks for a reset, which ends the emulator. */
static void stop(void)
{
    for (;;) AIRCR = 0x05FA0004u;
}

extern uint32_t pq_stack_top[], pq_data_image[], pq_data_start[], pq_data_end[];
void pq_reset(void);

/* The emulator's RAM starts as zeros. */
void pq_reset(void)
{
    int (*volatile run)(void) = main; /* never inlined, as it saves the FPU's registers */
    const uint32_t *from = pq_data_image;

    CPACR |= 0xFu << 20;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
    for (volatile uint32_t *to = pq_data_start; to != pq_data_end;) *to++ = *from++;
    UART_BAUDDIV = 217u;
    UART_CTRL = 1u;
    run();
    stop();
}

__attribute__((section(".start"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[15])(void);
} vectors = {pq_stack_top, {pq_reset, stop, stop, [14] = on_systick}};
