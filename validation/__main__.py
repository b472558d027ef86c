from validation.report import run, studies_of

if __name__ == "__main__":
    run(studies_of("validation"))
