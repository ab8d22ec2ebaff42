# python -m codegen build ct_ldbb --precision single
# make -C examples/bare_metal run
#
# For the Cortex-M7, add BOARD=mps2-an500.
EXPORT ?= ../../generated/ct_ldbb
BOARD ?= mps2-an386
BUILD ?= build

CORE_mps2-an386 = -mcpu=cortex-m4 -mfpu=fpv4-sp-d16
CORE_mps2-an500 = -mcpu=cortex-m7 -mfpu=fpv5-d16
FLAGS = $(CORE_$(BOARD)) -mthumb -mfloat-abi=hard -std=c99 -O2 -ffunction-sections -fdata-sections \
        -pedantic -Wall -Wextra -Wconversion -Wdouble-promotion -Wvla -Werror
LINK = -T mps2.ld -nostartfiles --specs=nano.specs --specs=rdimon.specs -Wl,--gc-sections -lm
IMAGE = $(BUILD)/$(BOARD).elf

.PHONY: image run

image:
	mkdir -p "$(BUILD)"
	arm-none-eabi-gcc $(FLAGS) -I"$(EXPORT)" -DCT_LDBB_SELFTEST_NO_MAIN startup.c main.c \
	    "$(EXPORT)/ct_ldbb.c" "$(EXPORT)/ct_ldbb_selftest.c" $(LINK) -o "$(IMAGE)"

# -icount makes the emulated clock follow the instructions (32 ns each), whatever the host's speed.
run: image
	qemu-system-arm -machine $(BOARD) -nodefaults -display none -nic none -icount shift=5,sleep=off \
	    -semihosting-config enable=on,target=native -kernel "$(IMAGE)"
