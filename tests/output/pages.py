from selenium.webdriver.common.by import By


def texts(elements):
    return [element.text for element in elements]


def lead(find, words):
    """Follows the problem that has these words to its first finding."""
    next(item for item in find("li.problem") if words in item.text).find_element(By.CSS_SELECTOR, ".lead").click()
