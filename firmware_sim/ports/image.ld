/* The layout of every bare image. A port's script names FLASH and RAM, then includes this. */
ENTRY(pq_reset)

SECTIONS
{
    .text : {
        KEEP(*(.start))
        *(.text .text.* .rodata .rodata.* .srodata .srodata.*)
    } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    /* The stack comes first, so that an overflow leaves RAM and cannot change a kernel's state. */
    .stack (NOLOAD) : {
        . += 4K;
        pq_stack_top = .;
    } > RAM
    .data : ALIGN(4) {
        pq_data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(4);
        pq_data_end = .;
    } > RAM AT > FLASH
    pq_data_image = LOADADDR(.data);
    .bss (NOLOAD) : ALIGN(4) {
        pq_bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(8);
        pq_bss_end = .;
    } > RAM

    /* All that is left is for the kernel that the host configures. */
    pq_memory_start = pq_bss_end;
    pq_memory_end = ORIGIN(RAM) + LENGTH(RAM);
}
